"""The kernels of path equilibration: renew each pair's routes, and shift flow between them."""

import numpy as np

from equigym._arrays import Array, inline_kernel, kernel
from equigym.games.road.types import Table, crossing

RouteArrays = tuple[Array, Array, Array, Array]  # pair, option, starts, links
Power = tuple[Array, Array, Array]  # a link's time is a + b * load ** p


@kernel
def link_loads(routes: RouteArrays, flows: Array, count: int) -> Array:
    _, _, starts, links = routes
    loads = np.zeros(count)
    for r in range(len(flows)):
        flow = flows[r]
        for k in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
            loads[links[k]] += flow
    return loads


@kernel
def renew(
    routes: RouteArrays,
    flows: Array,
    keep: bool,
    costs: Array,
    option: int,
    tree: tuple[Array, Array],
    ends: tuple[Array, Array, Array],
) -> tuple[RouteArrays, Array]:
    """Give each pair its tree's route in `option` if it is quicker than those it has. Unless `keep`, drop idle ones."""
    pairs, options, starts, links = routes
    (distances, last_links), (rows, destinations, tails) = tree, ends
    room = len(flows) + len(rows)
    new_pairs, new_options, new_flows = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)
    new_starts, way = np.zeros(room + 1, np.int64), np.empty(distances.shape[1], np.uint32)
    new_links = np.empty(len(links) + 4 * len(rows) + len(way), np.uint32)
    r, count, used = 0, 0, 0
    for pair in range(len(rows)):
        first, quickest, best = r, np.inf, -1
        while r < len(flows) and pairs[r] == pair:
            if options[r] == option:
                time = 0.0
                for k in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
                    time += costs[links[k]]
                if time < quickest:
                    quickest, best = time, r
            r += 1
        if used + starts[r] - starts[first] + len(way) > len(new_links):
            new_links = np.concatenate((new_links, np.empty(len(new_links), np.uint32)))
        for old in range(first, r):
            if keep or flows[old] > 0 or old == best or options[old] != option:
                new_pairs[count], new_options[count], new_flows[count] = pair, options[old], flows[old]
                source, target = np.uint64(starts[old]), np.uint64(used)
                for k in range(np.uint64(starts[old + 1] - starts[old])):
                    new_links[target + k] = links[source + k]
                used += starts[old + 1] - starts[old]
                count += 1
                new_starts[count] = used
        if distances[rows[pair], destinations[pair]] < quickest * (1 - 4e-15):
            length, link = 0, last_links[rows[pair], destinations[pair]]
            while link >= 0:
                way[length] = link
                length += 1
                link = last_links[rows[pair], tails[link]]
            for k in range(length):
                new_links[used + k] = way[length - 1 - k]
            new_pairs[count], new_options[count], new_flows[count] = pair, option, 0.0
            used += length
            count += 1
            new_starts[count] = used
    return (new_pairs[:count], new_options[:count], new_starts[: count + 1], new_links[:used]), new_flows[:count]


@kernel
def contested(routes: RouteArrays, count: int) -> tuple[Array, Array, Array]:
    """The first and last routes of the pairs that have several, and each route's links that not all of those share."""
    pairs, _, starts, links = routes
    spans, own_starts = np.empty((len(pairs) // 2 + 1, 2), np.int64), np.zeros(len(pairs) + 1, np.uint64)
    own, users = np.empty(len(links), np.uint32), np.zeros(count, np.int64)
    first, found, used = 0, 0, 0
    while first < len(pairs):
        last = first + 1
        while last < len(pairs) and pairs[last] == pairs[first]:
            last += 1
        own_starts[last] = used
        if last - first > 1:
            spans[found, 0], spans[found, 1] = first, last
            found += 1
            for k in range(starts[first], starts[last]):
                users[links[k]] += 1
            for r in range(first, last):
                for k in range(starts[r], starts[r + 1]):
                    if users[links[k]] < last - first:
                        own[used] = links[k]
                        used += 1
                own_starts[r + 1] = used
            for k in range(starts[first], starts[last]):
                users[links[k]] = 0
        first = last
    return spans[:found], own_starts, own


@inline_kernel
def _set_load(state: Array, link: int, load: float, least: float) -> float:
    """Update a link's row of load, time, slope, a, b and p. Return the new time."""
    x, power = max(load, least), state[link, 5]
    steep = state[link, 4] * (x * x * x if power == 4 else 1.0 if power == 1 else x ** (power - 1))
    state[link, 0], state[link, 1], state[link, 2] = load, state[link, 3] + steep * max(load, 0.0), steep * power
    return state[link, 1]


@kernel
def equilibrate(
    choices: tuple[Array, Array, Array],
    options: Array,
    flows: Array,
    loads: Array,
    form: Power,
    table: Table,
    prices: Array,
    goal: float,
    passes: int,
) -> None:
    """Pass over the pairs, shifting `flows` by Newton steps to the quickest routes, until the excess is below `goal`.

    Between options the step is exact in the type's quantile function, atoms and gaps included. It only skips options
    that nobody takes: any other move is a sum of such steps, so none is missed.
    """
    spans, starts, links = choices
    levels, values, _ = table
    state, least = np.empty((len(loads), 6)), 1e-30 * flows.sum()
    for link in range(len(loads)):
        state[link, 3], state[link, 4], state[link, 5] = form[0][link], form[1][link], form[2][link]
        _set_load(state, link, loads[link], least)
    side, moved = np.zeros(len(loads), np.int8), np.empty(len(loads), np.uint32)
    signs = np.empty(len(loads))
    quickest, best, held = np.empty(len(prices)), np.empty(len(prices), np.int64), np.empty(len(prices))
    waiting, excesses = np.arange(len(spans)), np.zeros(len(spans))
    active = len(spans)
    for sweep in range(passes):
        total = 0.0
        for place in range(active):
            span = waiting[place]
            first, last, excess, demand = spans[span, 0], spans[span, 1], 0.0, 0.0
            for o in range(len(prices)):
                quickest[o], best[o], held[o] = np.inf, -1, 0.0
            for r in range(first, last):
                time = 0.0
                for k in range(starts[r], starts[r + 1]):
                    time += state[links[k], 1]
                held[options[r]] += flows[r]
                demand += flows[r]
                if time < quickest[options[r]]:
                    quickest[options[r]], best[options[r]] = time, r
            for r in range(first, last):
                for o in range(len(prices)):
                    s, own = best[o], options[r]
                    if s < 0 or s == r or flows[r] == 0:
                        continue
                    level, between = 0.0, 0.0
                    if o != own:
                        for other in range(max(o, own)):
                            level += held[other] / demand
                            between += held[other] * (other > min(o, own))
                        if between > 0:
                            continue
                    count, loss, curvature = 0, 0.0, 0.0
                    for k in range(starts[s], starts[s + 1]):
                        side[links[k]] += 1
                    for k in range(starts[r], starts[r + 1]):
                        side[links[k]] -= 1
                    for route in (s, r):
                        for k in range(starts[route], starts[route + 1]):
                            link, sign = links[k], side[links[k]]
                            if sign:
                                moved[count], signs[count], side[link] = link, sign, 0
                                loss += sign * state[link, 1]
                                curvature += state[link, 2]
                                count += 1
                    shifted, available = 0.0, flows[r]
                    for attempt in range(2):  # the second, with the secant's curvature, takes back an overshoot
                        if o == own:
                            step = 0.0 if loss >= 0 else min(available, -loss / curvature if curvature else np.inf)
                            gain = -loss * available
                        else:
                            way, steep = 1.0 if o < own else -1.0, curvature * demand
                            margin = abs(prices[o] - prices[own])
                            to = crossing(levels, values, way * loss - steep * level, steep, margin)
                            step = available if to == (o < own) else min(max(way * demand * (to - level), 0), available)
                            gain = step * (abs(loss) + steep + margin * abs(values[len(values) // 2]))
                        if attempt == 0:
                            excess += max(gain, 0.0)
                        if step == shifted:
                            break
                        after = 0.0
                        for k in range(count):
                            load = state[moved[k], 0] + signs[k] * (step - shifted)
                            after += signs[k] * _set_load(state, moved[k], load, least)
                        shifted = step
                        if after - loss <= 1.5 * curvature * step + 1e-13 * quickest[own]:
                            break
                        curvature = (after - loss) / step
                    flows[r] -= shifted
                    flows[s] += shifted
                    held[own] -= shifted
                    held[o] += shifted
            excesses[span] = excess
            total += excess
        if active == len(spans) and total <= goal:
            return
        # Most pairs are settled. Several passes over the others are worth as much as passes over all.
        if active == len(spans) and sweep % 8 < 7:
            active = 0
            for span in range(len(spans)):
                if excesses[span] > 0.02 * total / len(spans):
                    waiting[active] = span
                    active += 1
        elif sweep % 8 == 7:
            active = len(spans)
            for span in range(active):
                waiting[span] = span
