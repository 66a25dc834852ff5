<?xml version="1.0"?>
<dolfin xmlns:dolfin="http://fenicsproject.org">
  <mesh celltype="tetrahedron" dim="3">
    <vertices size="16">
      <vertex index="0" x="0.000000000000000e+00" y="0.000000000000000e+00" z="0.000000000000000e+00" />
      <vertex index="1" x="1.000000000000000e+00" y="0.000000000000000e+00" z="0.000000000000000e+00" />
      <vertex index="2" x="2.000000000000000e+00" y="0.000000000000000e+00" z="0.000000000000000e+00" />
      <vertex index="3" x="3.000000000000000e+00" y="0.000000000000000e+00" z="0.000000000000000e+00" />
      <vertex index="4" x="0.000000000000000e+00" y="1.000000000000000e+00" z="0.000000000000000e+00" />
      <vertex index="5" x="1.000000000000000e+00" y="1.000000000000000e+00" z="0.000000000000000e+00" />
      <vertex index="6" x="2.000000000000000e+00" y="1.000000000000000e+00" z="0.000000000000000e+00" />
      <vertex index="7" x="3.000000000000000e+00" y="1.000000000000000e+00" z="0.000000000000000e+00" />
      <vertex index="8" x="0.000000000000000e+00" y="0.000000000000000e+00" z="1.000000000000000e+00" />
      <vertex index="9" x="1.000000000000000e+00" y="0.000000000000000e+00" z="1.000000000000000e+00" />
      <vertex index="10" x="2.000000000000000e+00" y="0.000000000000000e+00" z="1.000000000000000e+00" />
      <vertex index="11" x="3.000000000000000e+00" y="0.000000000000000e+00" z="1.000000000000000e+00" />
      <vertex index="12" x="0.000000000000000e+00" y="1.000000000000000e+00" z="1.000000000000000e+00" />
      <vertex index="13" x="1.000000000000000e+00" y="1.000000000000000e+00" z="1.000000000000000e+00" />
      <vertex index="14" x="2.000000000000000e+00" y="1.000000000000000e+00" z="1.000000000000000e+00" />
      <vertex index="15" x="3.000000000000000e+00" y="1.000000000000000e+00" z="1.000000000000000e+00" />
    </vertices>
    <cells size="18">
      <tetrahedron index="0" v0="0" v1="1" v2="5" v3="13" />
      <tetrahedron index="1" v0="0" v1="1" v2="9" v3="13" />
      <tetrahedron index="2" v0="0" v1="8" v2="9" v3="13" />
      <tetrahedron index="3" v0="0" v1="4" v2="5" v3="13" />
      <tetrahedron index="4" v0="0" v1="8" v2="12" v3="13" />
      <tetrahedron index="5" v0="0" v1="4" v2="12" v3="13" />
      <tetrahedron index="6" v0="1" v1="2" v2="6" v3="14" />
      <tetrahedron index="7" v0="1" v1="2" v2="10" v3="14" />
      <tetrahedron index="8" v0="1" v1="9" v2="10" v3="14" />
      <tetrahedron index="9" v0="1" v1="5" v2="6" v3="14" />
      <tetrahedron index="10" v0="1" v1="9" v2="13" v3="14" />
      <tetrahedron index="11" v0="1" v1="5" v2="13" v3="14" />
      <tetrahedron index="12" v0="2" v1="3" v2="7" v3="15" />
      <tetrahedron index="13" v0="2" v1="3" v2="11" v3="15" />
      <tetrahedron index="14" v0="2" v1="10" v2="11" v3="15" />
      <tetrahedron index="15" v0="2" v1="6" v2="7" v3="15" />
      <tetrahedron index="16" v0="2" v1="10" v2="14" v3="15" />
      <tetrahedron index="17" v0="2" v1="6" v2="14" v3="15" />
    </cells>
    <data />
    <domains>
      <mesh_value_collection name="m" type="uint" dim="2" size="10">
        <value cell_index="0" local_entity="0" value="7" />
        <value cell_index="1" local_entity="0" value="7" />
        <value cell_index="1" local_entity="3" value="6" />
        <value cell_index="2" local_entity="3" value="6" />
        <value cell_index="4" local_entity="3" value="5" />
        <value cell_index="5" local_entity="3" value="5" />
        <value cell_index="7" local_entity="3" value="6" />
        <value cell_index="8" local_entity="3" value="6" />
        <value cell_index="13" local_entity="3" value="6" />
        <value cell_index="14" local_entity="3" value="6" />
      </mesh_value_collection>
      <mesh_value_collection name="m" type="uint" dim="3" size="18">
        <value cell_index="0" local_entity="0" value="1" />
        <value cell_index="1" local_entity="0" value="1" />
        <value cell_index="2" local_entity="0" value="1" />
        <value cell_index="3" local_entity="0" value="1" />
        <value cell_index="4" local_entity="0" value="1" />
        <value cell_index="5" local_entity="0" value="1" />
        <value cell_index="6" local_entity="0" value="2" />
        <value cell_index="7" local_entity="0" value="2" />
        <value cell_index="8" local_entity="0" value="2" />
        <value cell_index="9" local_entity="0" value="2" />
        <value cell_index="10" local_entity="0" value="2" />
        <value cell_index="11" local_entity="0" value="2" />
        <value cell_index="12" local_entity="0" value="2" />
        <value cell_index="13" local_entity="0" value="2" />
        <value cell_index="14" local_entity="0" value="2" />
        <value cell_index="15" local_entity="0" value="2" />
        <value cell_index="16" local_entity="0" value="2" />
        <value cell_index="17" local_entity="0" value="2" />
      </mesh_value_collection>
    </domains>
  </mesh>
</dolfin>
