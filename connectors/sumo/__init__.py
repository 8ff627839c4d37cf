"""SUMO, playing the city in a closed loop. It needs the `sumo` extra."""
