"""`make paper`: the paper's table with our figures beside it, and its PilotNet figure."""

from concurrent.futures import ProcessPoolExecutor

from sw_model.files import write_files
from sw_model.memory import counting
from sw_model.memory.plot import memory_figure
from sw_model.memory.study import TITLES, Scheme, network_graph, study
from sw_model.plots import plot_bytes
from syncomp.cli.output import say, show_table
from tb import ROOT
from tb.docgen.tables import record, rewrite_pages

PARTS = ("total", "neurons", "connectivity", "parameters")
UNITS = {"kB": 2**10, "MB": 2**20, "GB": 2**30}
FIGURE = ROOT / "docs/pilotnet_memory.png"

# As Bamberg et al. print them. A ratio is over the proposed technique.
PRINTED = {
    "pilotnet": {
        "proposed": "0.45 MB, 0.20 MB, 3.16 kB, 0.24 MB",
        "lut": "0.11 GB (262x), 0.20 MB (1x), 91.44 MB (29.6kx), 25.63 MB (107x)",
        "hier_lut": "74.30 MB (166x), 0.20 MB (1x), 48.46 MB (15.6kx), 25.63 MB (107x)",
    },
    "mobilenet": {
        "proposed": "11.23 MB, 8.00 MB, 0.16 MB, 3.07 MB",
        "lut": "1.85 GB (169x), 8.00 MB (1x), 1.38 GB (8.9kx), 0.46 GB (154x)",
        "hier_lut": "1.34 GB (123x), 8.00 MB (1x), 0.88 GB (5.7kx), 0.46 GB (154x)",
    },
    "resnet50": {
        "proposed": "43.48 MB, 17.71 MB, 1.31 MB, 24.45 MB",
        "lut": "14.60 GB (344x), 17.71 MB (1x), 11.03 GB (8.6kx), 3.54 GB (149x)",
        "hier_lut": "10.26 GB (242x), 17.71 MB (1x), 6.70 GB (5.2kx), 3.54 GB (149x)",
    },
    "darknet53": {
        "proposed": "51.21 MB, 21.19 MB, 1.36 MB, 28.66 MB",
        "lut": "25.13 GB (502x), 21.19 MB (1x), 18.63 GB (14.0kx), 6.48 GB (231x)",
        "hier_lut": "18.68 GB (374x), 21.19 MB (1x), 12.18 GB (9.2kx), 6.48 GB (231x)",
    },
    "resnet101": {
        "proposed": "72.23 MB, 27.47 MB, 2.18 MB, 42.57 MB",
        "lut": "28.02 GB (397x), 27.47 MB (1x), 20.98 GB (9.8kx), 7.01 GB (169x)",
        "hier_lut": "20.25 GB (287x), 27.47 MB (1x), 13.21 GB (6.2kx), 7.01 GB (169x)",
    },
}


def printed(network, scheme):
    return dict(zip(PARTS, PRINTED[network][scheme].split(", "), strict=True))


def printed_bytes(network, scheme, part):
    number, unit = printed(network, scheme)[part].split()[:2]
    return float(number) * UNITS[unit]


def ours(network, schemes, scheme):
    """Our cells, in the units and form of the paper's."""
    cells = {}
    for part, cell in printed(network, "proposed" if scheme == "compiled" else scheme).items():
        size, unit = getattr(schemes[scheme].usage, part), cell.split()[1]
        ratio = size / getattr(schemes["proposed"].usage, part)
        times = f" ({ratio / 1000:.1f}kx)" if ratio >= 1000 else f" ({ratio:.0f}x)"
        cells[part] = f"{size / UNITS[unit]:.2f} {unit}" + times * ("(" in cell)
    return cells


def figure_schemes():
    graph = network_graph("pilotnet")
    return {
        "proposed": Scheme(counting.proposed(graph)),
        "lut": Scheme(counting.lut(graph, counting.FIGURE_RULES)),
        "hier_lut": Scheme(counting.hierarchical_lut(graph, counting.FIGURE_RULES)),
    }


def schemes_of(network):
    return study(network_graph(network)).schemes


def measure():
    """Returns the paper's table with our figures. It records the headline, and draws the figure."""
    with ProcessPoolExecutor(2) as pool:
        studies = dict(zip(PRINTED, pool.map(schemes_of, PRINTED), strict=True))
    table = [["network", "scheme", "from", *PARTS, "cores"]]
    headline = [["network", "in the paper", "our count"]]
    for network, schemes in studies.items():
        for name, scheme in schemes.items():
            cells = [*ours(network, schemes, name).values(), scheme.cores]
            table.append([network * (name == "proposed"), TITLES[name], "us", *cells])
            if name in PRINTED[network]:
                table.append(["", "", "paper", *printed(network, name).values(), ""])
        totals = (printed(network, "hier_lut"), ours(network, schemes, "hier_lut"))
        headline.append([network, *(cells["total"].split()[-1].strip("()") for cells in totals)])
    record(compression=headline)
    write_files({FIGURE: plot_bytes(memory_figure(figure_schemes()), "png")})
    return table


def main():
    say("Counting and compiling five networks. This takes about a minute.")
    table = measure()
    show_table(table[0], table[1:], left=3)
    record(paper=table)
    rewrite_pages()
    say(f"The PilotNet figure is in {FIGURE.relative_to(ROOT)}.")


if __name__ == "__main__":
    main()
