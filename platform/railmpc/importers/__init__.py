"""Networks and demand from the files that operators publish."""

from railmpc.importers.demand.loading import import_demand, load_demand
from railmpc.importers.demand.options import DemandOptions
from railmpc.importers.demand.table import DemandTable
from railmpc.importers.gtfs.network_file import ImportedNetwork, import_gtfs

__all__ = ["DemandOptions", "DemandTable", "ImportedNetwork", "import_demand", "import_gtfs", "load_demand"]
