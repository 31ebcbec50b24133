"""From the brokers to the agents: long polls, record batches, and Faust's consumer."""
