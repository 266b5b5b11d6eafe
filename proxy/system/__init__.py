"""What differs between Linux, macOS and Windows. Nothing else in the proxy asks which of them it runs on.

Where the difference is that a name is missing, the name is looked for; these two are for what only behaves otherwise.
"""

import sys

LINUX = sys.platform == "linux"
WINDOWS = sys.platform == "win32"
