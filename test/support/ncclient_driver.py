"""One ncclient session. Each line on stdin names a method and its arguments, and is answered by a line on stdout."""
import json
import sys

from ncclient import manager
from ncclient.xml_ import to_ele

host, port, user, password = sys.argv[1:]
session = manager.connect(
    host=host, port=int(port), username=user, password=password,
    hostkey_verify=False, look_for_keys=False, allow_agent=False, timeout=60,
)
session.raise_mode = 0
print(json.dumps(list(session.server_capabilities)), flush=True)
for line in sys.stdin:
    method, arguments = json.loads(line)
    if method == "take_notification":
        text = session.take_notification(timeout=60).notification_xml
    elif method == "dispatch":
        text = session.dispatch(to_ele(arguments["xml"])).xml
    else:
        if "filter" in arguments:
            arguments["filter"] = ("subtree", arguments["filter"])
        text = getattr(session, method)(**arguments).xml
    print(json.dumps(text), flush=True)
