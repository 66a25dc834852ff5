<?xml version="1.0"?>
<dolfin xmlns:dolfin="http://fenicsproject.org">
  <mesh celltype="triangle" dim="2">
    <vertices size="18">
      <vertex index="0" x="0.000000000000000e+00" y="0.000000000000000e+00" />
      <vertex index="1" x="1.000000000000000e+00" y="0.000000000000000e+00" />
      <vertex index="2" x="2.000000000000000e+00" y="0.000000000000000e+00" />
      <vertex index="3" x="3.000000000000000e+00" y="0.000000000000000e+00" />
      <vertex index="4" x="0.000000000000000e+00" y="5.000000000000000e-01" />
      <vertex index="5" x="1.000000000000000e+00" y="5.000000000000000e-01" />
      <vertex index="6" x="2.000000000000000e+00" y="5.000000000000000e-01" />
      <vertex index="7" x="3.000000000000000e+00" y="5.000000000000000e-01" />
      <vertex index="8" x="0.000000000000000e+00" y="1.000000000000000e+00" />
      <vertex index="9" x="1.000000000000000e+00" y="1.000000000000000e+00" />
      <vertex index="10" x="2.000000000000000e+00" y="1.000000000000000e+00" />
      <vertex index="11" x="3.000000000000000e+00" y="1.000000000000000e+00" />
      <vertex index="12" x="5.000000000000000e-01" y="2.500000000000000e-01" />
      <vertex index="13" x="1.500000000000000e+00" y="2.500000000000000e-01" />
      <vertex index="14" x="2.500000000000000e+00" y="2.500000000000000e-01" />
      <vertex index="15" x="5.000000000000000e-01" y="7.500000000000000e-01" />
      <vertex index="16" x="1.500000000000000e+00" y="7.500000000000000e-01" />
      <vertex index="17" x="2.500000000000000e+00" y="7.500000000000000e-01" />
    </vertices>
    <cells size="24">
      <triangle index="0" v0="0" v1="1" v2="12" />
      <triangle index="1" v0="0" v1="4" v2="12" />
      <triangle index="2" v0="1" v1="5" v2="12" />
      <triangle index="3" v0="4" v1="5" v2="12" />
      <triangle index="4" v0="1" v1="2" v2="13" />
      <triangle index="5" v0="1" v1="5" v2="13" />
      <triangle index="6" v0="2" v1="6" v2="13" />
      <triangle index="7" v0="5" v1="6" v2="13" />
      <triangle index="8" v0="2" v1="3" v2="14" />
      <triangle index="9" v0="2" v1="6" v2="14" />
      <triangle index="10" v0="3" v1="7" v2="14" />
      <triangle index="11" v0="6" v1="7" v2="14" />
      <triangle index="12" v0="4" v1="5" v2="15" />
      <triangle index="13" v0="4" v1="8" v2="15" />
      <triangle index="14" v0="5" v1="9" v2="15" />
      <triangle index="15" v0="8" v1="9" v2="15" />
      <triangle index="16" v0="5" v1="6" v2="16" />
      <triangle index="17" v0="5" v1="9" v2="16" />
      <triangle index="18" v0="6" v1="10" v2="16" />
      <triangle index="19" v0="9" v1="10" v2="16" />
      <triangle index="20" v0="6" v1="7" v2="17" />
      <triangle index="21" v0="6" v1="10" v2="17" />
      <triangle index="22" v0="7" v1="11" v2="17" />
      <triangle index="23" v0="10" v1="11" v2="17" />
    </cells>
    <data />
    <domains>
      <mesh_value_collection name="m" type="uint" dim="1" size="7">
        <value cell_index="0" local_entity="2" value="6" />
        <value cell_index="1" local_entity="2" value="5" />
        <value cell_index="2" local_entity="2" value="7" />
        <value cell_index="4" local_entity="2" value="6" />
        <value cell_index="8" local_entity="2" value="6" />
        <value cell_index="13" local_entity="2" value="5" />
        <value cell_index="14" local_entity="2" value="7" />
      </mesh_value_collection>
      <mesh_value_collection name="m" type="uint" dim="2" size="24">
        <value cell_index="0" local_entity="0" value="1" />
        <value cell_index="1" local_entity="0" value="1" />
        <value cell_index="2" local_entity="0" value="1" />
        <value cell_index="3" local_entity="0" value="1" />
        <value cell_index="4" local_entity="0" value="2" />
        <value cell_index="5" local_entity="0" value="2" />
        <value cell_index="6" local_entity="0" value="2" />
        <value cell_index="7" local_entity="0" value="2" />
        <value cell_index="8" local_entity="0" value="2" />
        <value cell_index="9" local_entity="0" value="2" />
        <value cell_index="10" local_entity="0" value="2" />
        <value cell_index="11" local_entity="0" value="2" />
        <value cell_index="12" local_entity="0" value="1" />
        <value cell_index="13" local_entity="0" value="1" />
        <value cell_index="14" local_entity="0" value="1" />
        <value cell_index="15" local_entity="0" value="1" />
        <value cell_index="16" local_entity="0" value="2" />
        <value cell_index="17" local_entity="0" value="2" />
        <value cell_index="18" local_entity="0" value="2" />
        <value cell_index="19" local_entity="0" value="2" />
        <value cell_index="20" local_entity="0" value="2" />
        <value cell_index="21" local_entity="0" value="2" />
        <value cell_index="22" local_entity="0" value="2" />
        <value cell_index="23" local_entity="0" value="2" />
      </mesh_value_collection>
    </domains>
  </mesh>
</dolfin>
