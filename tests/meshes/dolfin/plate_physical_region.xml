<dolfin>
<mesh_function type="uint" dim="2" size="24">
<entity index="0" value="1"/>
<entity index="1" value="1"/>
<entity index="2" value="1"/>
<entity index="3" value="1"/>
<entity index="4" value="2"/>
<entity index="5" value="2"/>
<entity index="6" value="2"/>
<entity index="7" value="2"/>
<entity index="8" value="2"/>
<entity index="9" value="2"/>
<entity index="10" value="2"/>
<entity index="11" value="2"/>
<entity index="12" value="1"/>
<entity index="13" value="1"/>
<entity index="14" value="1"/>
<entity index="15" value="1"/>
<entity index="16" value="2"/>
<entity index="17" value="2"/>
<entity index="18" value="2"/>
<entity index="19" value="2"/>
<entity index="20" value="2"/>
<entity index="21" value="2"/>
<entity index="22" value="2"/>
<entity index="23" value="2"/>
</mesh_function>
</dolfin>
