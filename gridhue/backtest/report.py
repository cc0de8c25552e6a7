"""The report of a back-test: the policies side by side, in all and day by day."""

import math
from collections.abc import Callable, Sequence

from gridhue.backtest.comparison import LEVEL, Difference, differences, percent
from gridhue.backtest.policies import FLEET_POLICY, MEANINGS
from gridhue.backtest.rows import Row, by_policy, excess
from protocol.report_page import facts, figure, page, plotly_script, section, table

_COLOURS = dict(zip(MEANINGS, ("#e8923a", "#a3541a", "#2f6db3", "#4caf6e", "#7f8c99"), strict=True))


def report(title: str, rows: Sequence[Row], days_asked: int, gap: float) -> str:
    """`rows` hold whole days, and `gap` is what their solves were asked for."""
    policies = by_policy(rows)
    sections = [
        _totals(policies, days_asked, short_solves(rows, gap)),
        _differences(differences(rows)),
        _above_perfect(policies),
        section(
            "Unserved energy",
            "Firm load that was shed. What households gave up under their contracts is not in it.",
            _bars("MWh", _series(policies, lambda row: row.unserved_mwh)),
        ),
        section(
            "Curtailed wind",
            "Wind that blew and was not used.",
            _bars("MWh", _series(policies, lambda row: row.curtailed_wind_mwh)),
        ),
        _households(policies.get(FLEET_POLICY, [])),
        _days(rows),
    ]
    return page(f"Back-test of {title}", sections, plotly_script())


def short_solves(rows: Sequence[Row], gap: float) -> str:
    """A sentence on the day-ahead solves that ended before they had proven `gap`."""
    asked = f"{100 * gap:g}%"
    counts = [
        f"{len(short)} of {len(own)} under {policy} (up to {gap_text(max(short))})"
        for policy, own in by_policy(rows).items()
        if (short := [row.gap for row in own if row.falls_short(gap)])
    ]
    if not counts:
        return f"Every day-ahead solve proved a gap of {asked} or less."
    return (
        f"Some day-ahead solves ended before they had proven a gap of {asked}, so those policies "
        f"may look worse than they are: {', '.join(counts)}."
    )


Series = dict[str, tuple[str, dict[str, float]]]
"""By name: a colour, and a value for each date."""


def _totals(policies: dict[str, list[Row]], days_asked: int, gaps: str) -> str:
    costs = {policy: sum(row.cost for row in own) for policy, own in policies.items()}
    first = next(iter(policies))
    days = len(policies[first])
    span = f"{days} of {days_asked} days" if days < days_asked else f"{days} day{'s' * (days > 1)}"
    header = (
        "Policy",
        "Cost, $",
        f"Against {first}",
        "Unserved, MWh",
        "Curtailed wind, MWh",
        "Off time a device and day, min",
        "Worst gap",
    )
    lines = (
        (
            policy,
            f"{round(costs[policy]):,}",
            percent((costs[policy] - costs[first]) / (abs(costs[first]) or math.nan)),
            _amount(sum(row.unserved_mwh for row in own)),
            _amount(sum(row.curtailed_wind_mwh for row in own)),
            _amount(sum(row.mean_off_minutes for row in own) / days),
            gap_text(max(row.gap for row in own)),
        )
        for policy, own in policies.items()
    )
    note = " ".join([*(f"{policy} {MEANINGS[policy]}." for policy in policies), gaps])
    headline = facts({policy: f"${round(cost):,}" for policy, cost in costs.items()})
    return section(f"Cost over {span}", note, headline, "<br>", table(header, lines))


def _differences(found: Sequence[Difference]) -> str:
    if not found:
        return ""
    note = (
        f"A policy's cost less another's on the same days, with a {LEVEL:.0%} interval that allows "
        "for one day being like the next. It may be chance unless its interval excludes 0."
    )
    header = ("Policy", "Against", "A day, $", "Share", f"{LEVEL:.0%} interval", "Difference")
    lines = (
        (
            d.policy,
            d.against,
            f"{round(d.mean_cost):+,}",
            percent(d.mean_share),
            d.interval,
            d.verdict,
        )
        for d in found
    )
    return section("Paired differences", note, table(header, lines))


def _above_perfect(policies: dict[str, list[Row]]) -> str:
    blind = {policy: own for policy, own in policies.items() if policy != "perfect"}
    if not blind or "perfect" not in policies:
        return ""
    perfect = {row.date: row.cost for row in policies["perfect"]}
    parts = ("cost", "start_cost", "production_cost", "unserved_cost", "fleet_cost", "other_cost")
    lines = (
        (policy, *(f"{round(excess(own, policies['perfect'], part)):+,}" for part in parts))
        for policy, own in blind.items()
    )
    header = ("Policy", "A day, $", "Starts", "Production", "Unserved", "Fleet", "Other")
    return section(
        "Cost above perfect foresight",
        "What it cost not to know the future. A day can be negative within the gap of the perfect "
        "solve, by the help of the fleet, or as the policies' units begin it in different states.",
        table(header, lines),
        _bars("$", _series(blind, lambda row: row.cost - perfect[row.date])),
    )


def _households(rows: Sequence[Row]) -> str:
    heading = "Households' off time"
    if not rows:
        return section(heading, "No device was switched off: this back-test has no fleet.")
    discomfort_minutes = sum(row.discomfort_minutes for row in rows) / len(rows)
    values = {
        "Asked of the fleet": f"{_amount(sum(row.fleet_asked_mwh for row in rows))} MWh",
        "Shed by its devices": f"{_amount(sum(row.fleet_shed_mwh for row in rows))} MWh",
        "Boosted": f"{_amount(sum(row.fleet_boost_mwh for row in rows))} MWh",
        "Payments and rebound owed": f"${round(sum(row.fleet_cost for row in rows)):,}",
        "Longest time off at once": f"{max(row.longest_off_minutes for row in rows):.0f} min",
        "Household limits broken": f"{sum(row.limits_broken for row in rows):,}",
        "Added discomfort a day": f"{_amount(discomfort_minutes)} min",
    }
    series: Series = {
        "mean device": ("#4caf6e", {row.date: row.mean_off_minutes for row in rows}),
        "hardest hit": ("#1f6b3b", {row.date: row.most_off_minutes for row in rows}),
    }
    note = "Under suc+fleet, as the simulated devices switched."
    return section(heading, note, facts(values), _bars("minutes a day", series))


def _days(rows: Sequence[Row]) -> str:
    header = ("Date", "Policy", "Cost, $", "Planned, $", "Gap", "Unserved, MWh")
    lines = (
        (
            row.date,
            row.policy,
            f"{round(row.cost):,}",
            f"{round(row.planned_cost):,}",
            gap_text(row.gap),
            *map(_amount, (row.unserved_mwh, row.curtailed_wind_mwh, row.mean_off_minutes)),
        )
        for row in rows
    )
    note = "Each passed the independent check. backtest.csv has these figures and more."
    return section("Days", note, table((*header, "Curtailed wind, MWh", "Off time, min"), lines))


def _series(policies: dict[str, list[Row]], value: Callable[[Row], float]) -> Series:
    return {
        policy: (_COLOURS[policy], {row.date: value(row) for row in own})
        for policy, own in policies.items()
    }


def _bars(unit: str, series: Series) -> str:
    traces = [
        {
            "type": "bar",
            "name": name,
            "x": list(values),
            "y": [round(value, 2) for value in values.values()],
            "marker": {"color": colour},
        }
        for name, (colour, values) in series.items()
    ]
    if not any(round(value, 2) for _, values in series.values() for value in values.values()):
        return "<p><b>None on any day.</b></p>"
    layout = {
        "height": 300,
        "margin": {"l": 60, "r": 20, "t": 30, "b": 40},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "font": {"family": "system-ui, sans-serif"},
        "hovermode": "x unified",
        "xaxis": {"type": "category", "automargin": True},
        "yaxis": {"title": {"text": unit}, "gridcolor": "#e8ecf0", "automargin": True},
    }
    return figure(traces, layout)


def _amount(value: float) -> str:
    return f"{round(value, 1) + 0.0:,.1f}"


def gap_text(gap: float) -> str:
    return f"{gap:.2%}" if math.isfinite(gap) else "unknown"
