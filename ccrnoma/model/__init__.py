"""The network and its problem: settings, the channels that they draw, goals and allocations."""
