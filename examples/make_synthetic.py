"""Write the synthetic example graph: python examples/make_synthetic.py > examples/synthetic.txt"""

import networkx as nx

if __name__ == "__main__":
    print("# SYNTHETIC: NetworkX's powerlaw_cluster_graph(1000, 4, 0.6, seed=1). It describes no real people.")
    for one, other in nx.powerlaw_cluster_graph(1000, 4, 0.6, seed=1).edges:
        print(one, other)
