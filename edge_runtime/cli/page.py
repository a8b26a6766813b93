"""Print a link to the daemon's page with its token, which permits orders. Treat the link as a password.

examples:
  sudo skerry page
  skerry page north/site.toml
  curl -H "Authorization: Bearer $(sudo skerry page --token)" http://127.0.0.1:8470/api/v1/status
"""

import argparse
import socket

from edge_runtime.web.address import link_to
from edge_runtime.web.client import Client, add_site_argument


def configure(parser: argparse.ArgumentParser) -> None:
    add_site_argument(parser)
    parser.add_argument("--token", action="store_true", help="print only the token")


def run(args: argparse.Namespace) -> int:
    client = Client(args.site)
    if args.token:
        print(client.token())
        return 0
    client.status()
    listens_everywhere = client.address != client.listens_at
    print(link_to((socket.gethostname(), client.address[1]) if listens_everywhere else client.address, client.token()))
    return 0
