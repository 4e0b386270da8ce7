"""The matched method at other sizes than the source's, and from a large source, for docs/fidelity.md."""

import tempfile
from pathlib import Path

import kagen
import numpy as np

import tcl_spark
from benchmarks.baselines import simple
from benchmarks.graphs import HEADINGS, NAMES, SEEDS, arguments, figures_of, model_of, shown, worst
from benchmarks.harness import print_table
from tcl_spark.shards.arrays import Array
from tests.helpers import local_edges
from tests.oracles import cut16, errors, statistics

_EXPONENT = 2.3
_SCALED = ("Epinions", "GitHub", "Deezer", "Facebook")
_SCALED_KEYS = ("mean_clustering", "triangles", "assortativity", "giant")


def hyperbolic(nodes: int, edges: int) -> Array:
    return simple(np.array(kagen.generate_rhg_nm(_EXPONENT, nodes, edges).edges(), np.int64))


def scaled_up(scale: int, seeds: int, with_cut: bool) -> None:
    rows, keys = [], _SCALED_KEYS
    for path, name in NAMES.items():
        if name in _SCALED:
            source, gaps, cuts = figures_of(path), [], []
            for seed in range(seeds):
                edges = local_edges(model_of(path), method="matched", scale=scale, seed=seed)
                gaps.append(errors(statistics(edges), source | {"triangles": scale * source["triangles"]}))
                cuts += [cut16(edges) / source["cut16"]] if with_cut else []
            rows.append([name, *(shown(key, worst(gaps, key)) for key in keys)])
            if with_cut:
                rows[-1].append(f"{min(cuts):.2f}" if min(cuts) >= 0.5 else f"**{min(cuts):.2f}**")
    print_table([f"`--scale {scale}`", *(HEADINGS[key] for key in keys), *["Cut, over the source's"] * with_cut], rows)


def scaled_down() -> None:
    cells, options = [], {"method": "matched", "scale": 0.1, "scale_hubs": True}
    for path in NAMES:
        graphs = (local_edges(model_of(path), seed=seed, **options) for seed in range(SEEDS))
        gaps = [errors(statistics(edges), figures_of(path)) for edges in graphs]
        cells.append(shown("mean_clustering", worst(gaps, "mean_clustering"), aim=0.2))
    print_table(["`--scale 0.1 --scale-hubs`", *NAMES.values()], [["Clustering", *cells]])


def large_source() -> None:
    edges, aims = hyperbolic(2_000_000, 16_000_000), {"mean_clustering": 0.1, "triangles": 0.1, "giant": 0.02}
    model = tcl_spark.fit(edges, method="matched", engine="local")
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder) / "model.json")
        size = (Path(folder) / "model.json").stat().st_size
    gaps = errors(statistics(local_edges(model, method="matched"), distances=True), statistics(edges, distances=True))
    keys = [key for key in HEADINGS if key in gaps]
    cells = [shown(key, gaps[key], aim=aims.get(key)) for key in keys]
    print_table(["Edges", "Model, KiB", *(HEADINGS[key] for key in keys)], [[f"{len(edges):,}", size >> 10, *cells]])


def hubs() -> None:
    def twentieth(edges: Array) -> str:
        return f"{np.sort(np.bincount(edges.ravel()))[-20]:,}"

    small, scale = hyperbolic(8192, 65536), 128
    model = tcl_spark.fit(small, method="matched", engine="local")
    graphs = (local_edges(model, method="matched", scale=scale, scale_hubs=flag) for flag in (False, True))
    row = [f"{len(small):,}", *map(twentieth, graphs), twentieth(hyperbolic(8192 * scale, 65536 * scale))]
    print_table(["Source's edges", f"`--scale {scale}`", "With `--scale-hubs`", "A real one of that size"], [row])


def main() -> None:
    arguments(__doc__)
    scaled_up(10, SEEDS, with_cut=True)
    scaled_up(100, 1, with_cut=False)  # METIS would take too long
    for table in (scaled_down, hubs, large_source):
        table()


if __name__ == "__main__":
    main()
