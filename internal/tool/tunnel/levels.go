package tunnel

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/qclimb/qclimb/priority"
)

// Levels are the bounds that qclimb.Conn.SetLevels takes.
type Levels struct{ Best, Worst int }

// ParseLevels reads "best,worst".
func ParseLevels(text string) (*Levels, error) {
	first, second, _ := strings.Cut(text, ",")
	best, bestErr := strconv.Atoi(strings.TrimSpace(first))
	worst, worstErr := strconv.Atoi(strings.TrimSpace(second))
	if last := priority.MaxQueues - 1; bestErr != nil || worstErr != nil || best < 0 || best > worst || worst > last {
		return nil, fmt.Errorf("give two levels from 0 to %d, the lower first, as in 0,1 for urgent work or %[1]d,%[1]d for batch work", last)
	}
	return &Levels{best, worst}, nil
}
