from hypothesis import settings

pytest_plugins = ["tests.support.kafka_broker"]

# Seeded, and with no deadline: the first example pays for compiling its kernels.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
