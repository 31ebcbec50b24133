"""The only way to resiliparse, imported when the first HTML comes.

Its submodules exist only once their package has started, and Python does not wait for that. It does
wait for this module, so a second thread cannot find them missing.
"""

from resiliparse.extract.html2text import extract_plain_text
from resiliparse.parse.encoding import detect_encoding, map_encoding_to_html5
from resiliparse.parse.html import HTMLTree

__all__ = ["HTMLTree", "detect_encoding", "extract_plain_text", "map_encoding_to_html5"]
