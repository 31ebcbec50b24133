"""What a feature is written against: the stage contract, the cluster, routes and the topology."""
