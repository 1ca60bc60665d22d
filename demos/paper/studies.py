"""The studies that measure errors."""

import math

import numpy as np

import radheat_dolfinx as rh
from paper import published
from paper.setting import WAYS, Setting, panels

STYLES = {"paper": "x:", "published": "o-", "defaults": "s--"}
DECAYS = ("1", "k^-1.5", "2^-k")


def column(rows: list[dict], key: str, **where: object) -> list:
    """One column of the rows that have these values."""
    return [row[key] for row in rows if all(row[k] == value for k, value in where.items())]


def layers(setting: Setting) -> None:
    """The first table: the energy error by layers and contrast."""
    rows, counts = [], setting.some(tuple(published.LAYERS))
    for exponent in setting.some(published.EXPONENTS):
        for count in counts:
            errors = published.LAYERS[count]
            row = {"contrast": 10.0**exponent, "layers": count, "paper": errors[exponent - 4]}
            for way in WAYS:
                pair = setting.pair(setting.periodic(10.0**exponent), way, layers=count)
                row[way] = rh.relative_errors(*pair).energy
            rows.append(row)
    setting.table("layers", rows)
    figure, axes = panels(1, len(counts), 3.8)
    for plot, count in zip(axes, counts, strict=True):
        for way, style in STYLES.items():
            points = (column(rows, key, layers=count) for key in ("contrast", way))
            plot.loglog(*points, style, label=way)
        plot.set(title=f"{count} layers", xlabel="contrast", ylabel="energy error")
    axes[0].legend()
    setting.figure("layers", figure)


def modes(setting: Setting) -> None:
    """The errors against the number of modes, and against time."""
    by_modes, by_time = [], []
    figure, axes = panels(1, 3)
    for way, in_time in zip(WAYS, axes[1:], strict=True):
        for count in setting.some((2, 3, 4, 5, 6, 7, 8)):
            result, fine = setting.pair(setting.periodic(), way, modes=count)
            errors = [rh.relative_errors(result, fine, index=i) for i in range(1, len(fine.times))]
            named = {"method": way, "modes": count}
            by_modes.append(
                named | errors[-1]._asdict() | {"lambda": result.summary["multiscale"]["lambda"]}
            )
            by_time += [
                named | {"time": t} | e._asdict()
                for t, e in zip(fine.times[1:], errors, strict=True)
            ]
            if count != 5:
                in_time.semilogy(fine.times[1:], [e.energy for e in errors], label=f"{count} modes")
        in_time.set(title=way, xlabel="time", ylabel="energy error")
        for norm in ("energy", "l2"):
            points = (column(by_modes, key, method=way) for key in ("modes", norm))
            axes[0].semilogy(*points, STYLES[way], label=f"{way}, {norm}")
    axes[0].set(xlabel="modes in each block", ylabel="error at the end")
    axes[0].legend(fontsize=8)
    axes[2].legend(fontsize=8, ncols=2)
    setting.table("modes", by_modes)
    setting.table("time", by_time)
    setting.figure("modes", figure)


def discs(setting: Setting) -> None:
    """The second and third tables: both errors on random discs."""
    rows = []
    for kind in ("separate", "overlapping"):
        counts = [n for k, n in published.DISCS if k == kind]
        for count in counts[:1] if setting.quick else counts:
            for modes, errors in published.DISCS[kind, count].items():
                row = {"discs": kind, "count": count, "modes": modes}
                row |= {"paper_l2": errors[0], "paper_energy": errors[1]}
                for way in WAYS:
                    found = rh.relative_errors(
                        *setting.pair(setting.discs(kind, count), way, modes=modes)
                    )
                    row |= {f"{way}_l2": found.l2, f"{way}_energy": found.energy}
                rows.append(row)
    setting.table("discs", rows)
    figure, axes = panels(2, 2)
    cases = [(kind, modes) for kind in ("separate", "overlapping") for modes in (3, 6)]
    for plot, (kind, modes) in zip(axes, cases, strict=True):
        for way, style in STYLES.items():
            keys = ("count", f"{way}_energy")
            plot.semilogy(
                *(column(rows, k, discs=kind, modes=modes) for k in keys), style, label=way
            )
        plot.set(title=f"{modes} modes", xlabel=f"{kind} discs", ylabel="energy error")
    axes[0].legend()
    setting.figure("discs", figure)


def correctors(setting: Setting) -> None:
    """What the correctors alone gain, with converged time steps."""
    cases = {
        "periodic squares, 1e4": setting.periodic(1e4),
        "periodic squares, 1e9": setting.periodic(1e9),
        "40 separate discs, 1e4": setting.discs("separate", 40, 1e4),
        "80 overlapping discs, 1e4": setting.discs("overlapping", 80, 1e4),
    }
    rows = []
    for name in setting.some(tuple(cases)):
        without, with_them = (
            rh.relative_errors(*setting.pair(cases[name], "defaults", correctors=on)).energy
            for on in (False, True)
        )
        rows.append(
            {"field": name, "without": without, "with": with_them, "gain": without / with_them}
        )
    setting.table("correctors", rows)


def coarse_size(setting: Setting) -> None:
    """Convergence in H, with no correctors, and 4 log H / log 0.1 layers."""
    rows = []
    for blocks in (5, 10) if setting.quick else (5, 10, 20, 25):
        layers = math.ceil(4 * math.log10(blocks) - 1e-9)
        method = {"blocks": (blocks, blocks), "layers": layers, "modes": None}
        # Modes follow the spectrum, so that Λ stays put; tolerance 1 keeps them from being raised.
        method |= {"relaxed": False, "correctors": False, "tolerance": 1}
        result, fine = setting.pair(setting.periodic(), "defaults", **method)
        errors = rh.relative_errors(result, fine)._asdict()
        rows.append(
            {"H": 1 / blocks, "layers": layers, "lambda": result.summary["multiscale"]["lambda"]}
            | errors
        )
    setting.table("coarse_size", rows)
    figure, (plot,) = panels(1, 1)
    sizes = column(rows, "H")
    for norm in ("energy", "l2"):
        slope = np.polyfit(np.log(sizes), np.log(column(rows, norm)), 1)[0]
        plot.loglog(sizes, column(rows, norm), "o-", label=f"{norm}, slope {slope:.2f}")
    plot.set(xlabel="H", ylabel="error of the mean")
    plot.set_xticks(sizes, [f"1/{1 / size:.0f}" for size in sizes])
    plot.set_xticks([], minor=True)
    plot.legend()
    setting.figure("coarse_size", figure)


def noise_terms(setting: Setting) -> None:
    """Convergence of single paths in the number of noise terms, against 96 terms."""
    case = setting.periodic().replace(noise=rh.Noise(), method={"space": "fine"})
    counts, rows = setting.some((2, 4, 8, 16, 32)), []

    def path(decay: str, terms: int, seed: int) -> rh.Result:
        noise, sampling = {"decay": decay, "terms": terms}, {"samples": 1, "seed": seed}
        return setting.solve(case.replace(noise=noise, sampling=sampling))

    figure, (plot,) = panels(1, 1)
    for decay in DECAYS:
        for terms in counts:
            errors = [
                rh.relative_errors(path(decay, terms, seed), path(decay, 96, seed))
                for seed in range(1 if setting.quick else 20)
            ]
            l2, energy = np.sqrt(np.mean(np.square(errors), axis=0)).tolist()
            rows.append({"decay": decay, "terms": terms, "l2": l2, "energy": energy})
        plot.loglog(counts, column(rows, "l2", decay=decay), "o-", label=f"decay {decay}")
    plot.set(xlabel="noise terms", ylabel="L2 error of a path, root mean square")
    plot.set_xticks(counts, map(str, counts))
    plot.set_xticks([], minor=True)
    plot.legend()
    setting.table("noise_terms", rows)
    setting.figure("noise_terms", figure)


def lost_radiation(setting: Setting) -> None:
    """Both time steppings in the fine space, with no noise."""
    rows = []
    figure, (curves, peaks) = panels(1, 2)
    for index, exponent in enumerate(setting.some(published.EXPONENTS)):
        case = setting.periodic(10.0**exponent).replace(noise=None, method={"space": "fine"})
        newton, picard = (
            setting.solve(case.replace(time={"scheme": s})) for s in ("newton", "picard")
        )
        row = {
            "contrast": 10.0**exponent,
            "newton": newton.mean[-1].max(),
            "picard": picard.mean[-1].max(),
        }
        rows.append(row | {"l2_distance": rh.relative_errors(picard, newton).l2})
        if exponent in (4, 5, 9):
            for result, style, label in (
                (newton, "-", f"contrast 1e{exponent}"),
                (picard, "--", None),
            ):
                probe = result.probes["centre"]
                curves.plot(probe.times, probe.mean, style, color=f"C{index}", label=label)
    curves.set(xlabel="time", ylabel="u at the centre", title="newton (solid), picard (dashed)")
    for scheme, style in (("newton", "ko-"), ("picard", "ko--")):
        peaks.semilogx(column(rows, "contrast"), column(rows, scheme), style, label=scheme)
    peaks.set(xlabel="contrast", ylabel="largest u at the end")
    curves.legend()
    peaks.legend()
    setting.table("lost_radiation", rows)
    setting.figure("lost_radiation", figure)
