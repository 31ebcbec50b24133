from hypothesis import given
from hypothesis import strategies as st

from sketchstream.runtime.state_store import BufferedStore

keys = st.lists(st.sampled_from([b"\0", b"a", b"\xff"]), max_size=3).map(b"".join)
steps = st.tuples(
    st.sampled_from(["put", "put", "delete", "checkpoint"]), keys, st.binary(max_size=2)
)


class DictEntries(dict):
    def scan(self, prefix, start):
        return ((k, v) for k, v in sorted(self.items()) if k.startswith(prefix) and k >= start)


@given(st.lists(steps, max_size=40), keys, keys)
def test_the_store_reads_like_a_dict_at_every_step_of_a_checkpoint(script, prefix, start):
    disk, model, writing = DictEntries({b"stage2/a": b"another stage's"}), DictEntries(), None
    store = BufferedStore(disk, "stage")
    for action, key, value in script:
        if action == "put":
            store.put(key, value)
            model[key] = value
        elif action == "delete":
            store.delete(key)
            model.pop(key, None)
        elif writing is None:
            writing = store.take()
        else:
            merged = {k: v for k, v in (disk | writing).items() if v is not None}
            disk.clear()
            disk.update(merged)
            store.committed()
            writing = None
        assert store.get(key) == model.get(key)
        assert list(store.scan(prefix, start)) == list(model.scan(prefix, start))
