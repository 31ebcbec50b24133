"""Files, folders, pipes and request bodies, as chunks of events that can be resumed."""

from sketchstream.inputs.files.chunk import Chunk
from sketchstream.inputs.files.following import Follower
from sketchstream.inputs.files.paths import is_pipe, total_bytes
from sketchstream.inputs.files.reading import FileReader, read_body

__all__ = ["Chunk", "FileReader", "Follower", "is_pipe", "read_body", "total_bytes"]
