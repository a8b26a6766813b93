"""Write what a daemon has stored as CSV. The daemon need not be running.

tables:
  plans       for each quarter of an hour, the plan that was or will be in force
  history     measured power and charge
  settlement  the measured exchange, its price and payment, and the cost of the island's own plant
  alarms, events, writes

examples:
  sudo skerry export history > history.csv
  skerry export north/site.toml settlement --from 2025-06-01 --to 2025-06-30 --out june.csv
  skerry export plans --decimal-comma --out plans.csv
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from edge_runtime.cli.options import day
from edge_runtime.config.cluster import Cluster
from edge_runtime.config.island import Island
from edge_runtime.database.queries import Records
from edge_runtime.service.site.series_reload import SeriesFiles
from edge_runtime.service.site.setup import read_site_file, state_folder_of
from edge_runtime.web.client import add_site_argument, site_path
from edge_runtime.web.daily_accounts import DailyAccounts
from edge_runtime.web.overview import counted
from edge_runtime.web.tables import TABLES, Days, Row, as_csv, rows_of
from skerry import toml_files
from skerry.errors import InputError, SkerryError, suggest
from skerry.progress import progress


def configure(parser: argparse.ArgumentParser) -> None:
    add_site_argument(parser)
    parser.add_argument("table", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--from", dest="first", type=day, metavar="DAY", help="the first local day (default: earliest)")
    parser.add_argument("--to", dest="last", type=day, metavar="DAY", help="the last local day (default: latest)")
    parser.add_argument("--out", type=Path, metavar="FILE", help="write a file, marked as UTF-8 for spreadsheets")
    parser.add_argument("--decimal-comma", action="store_true", help="1,5 for 1.5, and semicolons between cells")


def run(args: argparse.Namespace) -> int:
    site, table = args.site, args.table
    if str(site) in TABLES and table not in TABLES:
        site, table = Path(table), str(site)
    if table not in TABLES:
        raise InputError(f'There is no table "{table}". {suggest(table, TABLES)}')
    if args.out and (args.out.is_dir() or not args.out.parent.is_dir()):
        raise InputError(f"--out is {args.out}, but must name a file in a folder that exists.")
    days = Days(args.first, args.last)
    rows = list(_with_progress(rows_of(table, _accounts(site_path(site)), days)))
    text = as_csv(table, rows, decimal_comma=args.decimal_comma)
    if args.out:
        args.out.write_text(text, encoding="utf-8-sig")
        print(f"Wrote {counted(len(rows), 'row')} to {args.out}.")
    else:
        sys.stdout.write(text)
    if not rows:
        print(f"The store has no {table} for those days.", file=sys.stderr)
    return 0


def _with_progress(rows: Iterator[Row]) -> Iterator[Row]:
    with progress() as show:
        for count, row in enumerate(rows, 1):
            show(f"{count:,} rows, up to {str(next(iter(row.values())))[:10]}")
            yield row


def _accounts(path: Path) -> DailyAccounts:
    """Without the devices and the broker, whose keys the reader may not be allowed to see."""
    file = read_site_file(path)
    records = Records(state_folder_of(path, file))
    try:
        records.path.open("rb").close()
    except FileNotFoundError:
        raise SkerryError(f"{records.path}: does not exist. The daemon makes it when it first runs.") from None
    except PermissionError:
        raise SkerryError(f"{records.path}: may not be read by this user. Run this with sudo.") from None
    cluster_file = path.parent / file.cluster_file
    usual = cluster_file.parent / "islands" / f"{file.island}.toml"
    island_file = usual if file.island_file is None else path.parent / file.island_file
    cluster, island = toml_files.load(cluster_file, Cluster), toml_files.load(island_file, Island)
    return DailyAccounts(records, file.island, SeriesFiles.unread(cluster_file, cluster, island_file, island).reread())
