"""Access schemes of your own: two-layer RSMA, multicast groups, and two layers for each user.

python flowgraphs/own_scheme.py [section.key=value]...
"""

import sys

from linksim import PassRunner, Plan, Scenario, register

GROUPS = [(0, 1), (2, 3)]


def two_layer_rsma(gains):
    """Stream 0 is for everybody, streams 1 and 2 for a group each, and the rest are private."""
    users = range(len(gains))
    orders = [(0, 1 + user // 2, 3 + user) for user in users]
    return Plan("two_layer", orders, carries=[users, *GROUPS, *([user] for user in users)])


def two_layers_each(gains):
    """Each user decodes one stream of its own, cancels it, and decodes another."""
    users = range(len(gains))
    orders = [(2 * user, 2 * user + 1) for user in users]
    return Plan("layered", orders, carries=[[user] for user in users for _ in range(2)])


register("scheme", "two_layer", two_layer_rsma)
register("scheme", "layered", two_layers_each)
# Each group gets one message, whose rate counts for both of its users.
register("scheme", "multicast", Plan("multicast", [[0], [0], [1], [1]], GROUPS, multicast=[0, 1]))

if __name__ == "__main__":
    sites = ",".join(f"{{latitude_deg=35, longitude_deg={east}}}" for east in (-3, -2.6, 2.6, 3))
    settings = [f"users=[{sites}]", "array.antennas=4", "channel.scattering=local"]
    settings += ["optimizer.objective=maxmin", "timing.start_s=200", "timing.duration_s=2"]
    settings += ["timing.bursts_per_interval=40"]
    settings += ["schemes=['rsma', 'two_layer', 'layered', 'multicast']"]
    runner = PassRunner(Scenario.load(settings=[*settings, *sys.argv[1:]]))
    print(runner.run(), f"Report: {runner.report}", sep="\n")
