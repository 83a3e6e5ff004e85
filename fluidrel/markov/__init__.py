"""From devices to Markov chains, from chains to the G/V/W graph, and from the graph to equations."""
