"""Lines of an access log."""

FIREFOX = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"
IPHONE = (
    "Mozilla/5.0 (iPhone; CPU iPhone OS 17_4 like Mac OS X) AppleWebKit/605.1.15 "
    "(KHTML, like Gecko) Version/17.4 Mobile/15E148 Safari/604.1"
)


def request(target, client="192.0.2.1", *, status=200, referrer="-", agent=FIREFOX):
    time = "[14/Mar/2025:10:00:05 +0000]"
    return f'{client} - - {time} "GET {target} HTTP/1.1" {status} 5 "{referrer}" "{agent}"'
