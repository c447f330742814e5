"""Work on a Dask cluster. Dask is imported on connecting."""

from bmp_cli.cluster.connection import Cluster, connect

__all__ = ["Cluster", "connect"]
