package traffic

import (
	"fmt"
	"os"
	"sync"
)

var warned sync.Map

// warnOnce does not repeat itself, since every trial reads the trace anew.
func warnOnce(warning string) {
	if _, repeated := warned.LoadOrStore(warning, true); !repeated {
		fmt.Fprintln(os.Stderr, "warning:", warning)
	}
}
