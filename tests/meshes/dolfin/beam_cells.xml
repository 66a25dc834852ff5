<?xml version="1.0"?>
<dolfin xmlns:dolfin="http://fenicsproject.org">
  <mesh_function>
    <mesh_value_collection name="f" type="uint" dim="3" size="18">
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
  </mesh_function>
</dolfin>
