"""Formats that we do not read, so that a file in one of them is told its format's name and what to do."""

import re
from typing import NamedTuple

from opnep.errors import InputError

BY_GMSH = "open it in Gmsh, and save it as .msh"
BY_MESHIO = "convert it to .vtu with the command `meshio convert`, and check that its groups arrive"
BY_PARAVIEW = "open it in ParaView, apply Merge Blocks or Append Datasets, and save it as .vtu"
BY_EXPORT = "export the mesh in a format that opnep reads, such as that of Abaqus (.inp), Gmsh (.msh) or VTK (.vtu)"
TO_MESH = "it describes a geometry, so mesh that first, for example with Gmsh, and save the mesh as .msh"
TO_FILL = "it describes a surface, so mesh what that encloses, for example with Gmsh, and save the mesh as .msh"


class Foreign(NamedTuple):
    """A format, known by its `suffixes` or by a `mark` in the head of a file.

    A mark that is too plain to stand alone counts only in files with the suffix `within`.
    """

    name: str
    advice: str
    suffixes: str = ""
    mark: bytes | None = None
    within: str | None = None

    def refusal(self) -> InputError:
        return InputError(f"this is {self.name}, which opnep does not read; {self.advice}")


OPENFOAM = Foreign("an OpenFOAM file", "convert the case with foamToVTK", ".foam .openfoam", rb"(?m)^\s*FoamFile\b")

FOREIGN = (
    Foreign("a pointer of Git LFS", "fetch the file itself with `git lfs pull`", "", rb"\Aversion https://git-lfs"),
    Foreign("a web page in HTML", "download the raw file", "", rb"(?i)\A\s*<(!DOCTYPE html|html)"),
    Foreign("a file packed by bzip2", "unpack it", ".bz2", rb"\ABZh[1-9]1AY"),
    Foreign("a file packed by xz", "unpack it", ".xz", rb"\A\xfd7zXZ"),
    Foreign("a text in UTF-16", "save it as UTF-8", "", rb"\A(\xff\xfe|\xfe\xff)(.\0.\0|\0.\0.)"),
    Foreign("a COMSOL file", "export the mesh from COMSOL as Nastran, and " + BY_GMSH, ".mph .mphtxt .mphbin",
            rb"(?m)^# (Created by COMSOL|Major & minor version)"),
    Foreign("a ZIP archive", "unpack it", ".zip"),
    Foreign("a mesh in Gmsh's format 1", "save it in format 2.2 or 4.1", ".msh1", rb"\A\s*\$(NOD|NOE)\s"),
    Foreign("a Gmsh view (.pos)", "save the view as .msh", ".pos", rb'\A\s*(\$PostFormat|View\s+")'),
    Foreign("a Gmsh script (.geo)", TO_MESH, ".geo .geo_unrolled", rb"(?m)^\s*(SetFactory\s*\(|Point\s*\(\w+\)\s*=)"),
    Foreign("a STEP file", TO_MESH, ".step .stp", rb"\A\s*ISO-10303-21"),
    Foreign("an IGES file", TO_MESH, ".iges .igs", rb"\A.{72}S[ 0]{6}1\s"),
    Foreign("an OpenCASCADE BREP file", TO_MESH, ".brep", rb"\A\s*(DBRep_DrawableShape|CASCADE Topology)"),
    Foreign("a CAD file (Parasolid, ACIS or DXF)", TO_MESH, ".x_t .x_b .sat .dxf"),
    Foreign("an STL file", TO_FILL, ".stl", rb"(?i)\A\s*solid\b.*\s+facet\s"),
    Foreign("a PLY file", TO_FILL, ".ply", rb"\Aply\s+(format|comment)\s"),
    Foreign("a Wavefront OBJ file", TO_FILL, ".obj", rb"(?m)^v( +[-+.\deE]+){3}\s+v "),
    Foreign("an OFF file", TO_FILL, ".off", rb"\A[CN]?OFF\s"),
    Foreign("a CGNS file", BY_GMSH, ".cgns", rb"ADF Database Version|CGNSLibraryVersion"),
    Foreign("a Nastran file", BY_GMSH, ".nas .bdf .fem .nastran", rb"(?m)^(BEGIN BULK|GRID[*, ]\s*\d)"),
    Foreign("an I-DEAS universal file (UNV)", BY_GMSH, ".unv", rb"\A\s*-1\s*\n\s*(15|151|164|781|2411|2420)\s*\n"),
    Foreign("a Gambit neutral file", BY_GMSH, ".neu", rb"\*\* GAMBIT NEUTRAL FILE"),
    Foreign("an ANSYS Fluent mesh", BY_PARAVIEW + " (ParaView expects the suffix .cas)", ".cas",
            rb'\A\s*\(\d+\s+["(\d]'),
    Foreign("an ANSYS archive (.cdb)", BY_EXPORT, ".cdb", rb"(?im)^(/PREP7|NBLOCK,|/COM,ANSYS)"),
    Foreign("an LS-DYNA keyword file", BY_EXPORT, ".k .key .dyn", rb"(?im)^\*(KEYWORD|ELEMENT_S(OLID|HELL))"),
    Foreign("a result of Abaqus or CalculiX", "give the input file (.inp) of the job", ".odb .cae .frd"),
    OPENFOAM,
    Foreign("an SU2 mesh", BY_MESHIO, ".su2", rb"(?m)^\s*NDIME\s*="),
    Foreign("a Tecplot file", BY_PARAVIEW, ".tec .plt .szplt", rb"(?i)\A#!TDV|\A\s*(TITLE\s*=.*\s+)?VARIABLES\s*="),
    Foreign("an EnSight file", BY_PARAVIEW, ".case .encas", rb"(?i)\A\s*FORMAT\s+type:\s*ensight"),
    Foreign("a Kratos model part", BY_MESHIO, ".mdpa", rb"(?m)^Begin (ModelPartData|Properties|Nodes)"),
    Foreign("a GiD mesh", BY_EXPORT, "", rb"(?im)^\s*MESH\b.*\bdimension\b.*\bElemType\b"),
    Foreign("an MFEM mesh", "save it from MFEM with PrintVTU or PrintVTK", "", rb"\A\s*MFEM .*mesh v\d"),
    Foreign("a file of Triangle or TetGen", "let TetGen write .mesh or .vtk (-g or -k), or " + BY_MESHIO,
            ".node .ele .poly .smesh .face .edge"),
    Foreign("a binary Medit file", "save it as text (.mesh)", ".meshb .solb", rb"\A\x01\0\0\0[\x01-\x04]\0\0\0"),
    Foreign("a Medit solution", "save the field with its mesh as .vtu", ".sol"),
    Foreign("a mesh in FreeFEM's own format", 'save it with savemesh(Th, "name.mesh")', "",
            rb"\A\s*\d+[ \t]+\d+[ \t]+\d+\s*\n\s*[-+.\d]", ".msh"),
    Foreign("a mesh in Netgen's neutral format", "save it as .vol", "",
            rb"\A\s*(\d+\s*\n\s*[-+.\d]|(NETGEN|areamesh2)\s)", ".mesh"),
    Foreign("an AVS UCD file", BY_MESHIO, ".avs .ucd", rb"\A(\s*#.*\n)*\s*\d+([ \t]+\d+){4}\s*\n", ".inp"),
    Foreign("a Nektar++ mesh", "convert it to .msh with NekMesh", "", rb"<NEKTAR[\s>]"),
    Foreign("a collection of VTK files", BY_PARAVIEW + ", or give one of its .vtu files", ".pvd .vtm .vtmb .vtpc",
            rb"<VTKFile[^>]*type\s*=\s*.(Collection|vtkMultiBlock|vtkPartitioned)"),
    Foreign("a parallel VTK file", BY_PARAVIEW, ".pvtu .pvtp .pvts .pvtr .pvti",
            rb"<VTKFile[^>]*type\s*=\s*.P(Unstructured|Poly|Structured|Rectilinear|Image)"),
    Foreign("VTK's XML format for polygonal data (.vtp)", BY_PARAVIEW, ".vtp", rb"<VTKFile[^>]*type\s*=\s*.PolyData"),
    Foreign("VTK's XML format for images or structured grids", BY_PARAVIEW, ".vti .vtr .vts",
            rb"<VTKFile[^>]*type\s*=\s*.(ImageData|RectilinearGrid|StructuredGrid)"),
    Foreign("a VTKHDF file", BY_PARAVIEW, ".vtkhdf"),
    Foreign("an HDF5 file", "give the .xdmf file that describes its arrays", ".h5 .hdf5 .hdf .he5 .h5m"),
    Foreign("an HDF5 file, as of ANSYS Fluent", BY_EXPORT, "", rb"\A\x89HDF", ".msh"),
)  # fmt: skip


def refusal_by_content(head: bytes, suffix: str) -> InputError | None:
    """The refusal of a file that starts with these bytes, if they show its format."""
    for each in FOREIGN:
        if each.mark and each.within in (None, suffix) and re.search(each.mark, head):
            return each.refusal()
    return None


def refusal_by_suffix(suffix: str) -> InputError | None:
    return next((each.refusal() for each in FOREIGN if suffix in each.suffixes.split()), None)
