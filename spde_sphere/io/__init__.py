"""Reading and writing files. Every write is atomic."""

from .coefficients import read_coefficients, write_shc
from .ensembles import StoredEnsemble, open_ensemble, stream_ensemble
from .fields import StoredFields, read_covariance, read_fields, write_fields, write_netcdf
from .meshes import read_mesh, write_mesh
from .models import StoredModel, load_model, save_model
from .points import read_points
from .swarm import read_swarm
from .table import Table, read_table

__all__ = [
    "StoredEnsemble",
    "StoredFields",
    "StoredModel",
    "Table",
    "load_model",
    "open_ensemble",
    "read_coefficients",
    "read_covariance",
    "read_fields",
    "read_mesh",
    "read_points",
    "read_swarm",
    "read_table",
    "save_model",
    "stream_ensemble",
    "write_fields",
    "write_mesh",
    "write_netcdf",
    "write_shc",
]
