import subprocess
import sys

# The library's own start is held up halfway, so that the second thread always arrives during it.
TWO_THREADS = """
import threading, time
import resiliparse
from sketchstream.inputs.pages.charsets import page_text
from sketchstream.crawl.parsed import Markup

load, loading = resiliparse._load_native_package, threading.Event()

def load_slowly(*arguments):
    loading.set()
    time.sleep(0.3)
    load(*arguments)

resiliparse._load_native_package = load_slowly

def read_title():
    from sketchstream.crawl.html import read_html
    print(read_html(Markup("http://example.org/", "<title>Hello</title>")).title)

stage = threading.Thread(target=read_title)
stage.start()
assert loading.wait(60)
text = page_text(b"K\\xf6ln", "latin-1")
stage.join()
print(ascii(text))
"""


def test_two_threads_may_meet_their_first_html_at_the_same_time():
    done = subprocess.run([sys.executable, "-c", TWO_THREADS], capture_output=True, text=True)
    assert done.stdout.split() == ["Hello", r"'K\xf6ln'"], done.stderr
