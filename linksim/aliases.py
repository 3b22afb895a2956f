"""Earlier public names, which programs may go on using."""

from linksim.channel.paths import Csit
from linksim.mac.bursts import ReceivedChannel
from linksim.mac.packets import Chunk
from linksim.phy.detectors.symbols import EqualisedSymbols

Arrival = ReceivedChannel
ChannelEstimate = Csit
Estimate = EqualisedSymbols
Piece = Chunk
