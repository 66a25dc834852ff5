"""Reading mesh files: one module for each format, and the way from their common content to meshes and fields."""

from opnep.files.meshes.fields import read_field
from opnep.files.meshes.formats import is_mesh_file
from opnep.files.meshes.groups import read_mesh

__all__ = ["is_mesh_file", "read_field", "read_mesh"]
