"""`jaxvbnet show`."""

import sys
from argparse import Namespace

import jaxvbnet
from jaxvbnet._cli.describing import describe_network
from jaxvbnet._cli.results import check_outputs, links_of, print_table, thresholded


def run(arguments: Namespace) -> None:
    check_outputs([arguments.report], [arguments.network])
    network = thresholded(jaxvbnet.load(arguments.network), arguments)
    if arguments.report:
        jaxvbnet.plots.report(network, arguments.report)
    if arguments.what == "links":
        print_table(links_of(network, arguments))
    elif arguments.what in ("dot", "graphml"):
        sys.stdout.write(getattr(network, f"to_{arguments.what}")())
    else:
        print_table(getattr(network, arguments.what)())
    if not arguments.quiet:
        print(describe_network(network), file=sys.stderr)
