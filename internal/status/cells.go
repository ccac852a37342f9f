package status

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// none stands for zero, so that the other figures stand out.
const none = "-"

// Escape writes what is not printable as Go would, so that a peer's text can neither command a terminal nor reorder a line.
func Escape(text string) string {
	if utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return text
	}
	quoted := strconv.Quote(text)
	return quoted[1 : len(quoted)-1]
}

func when(holds bool, text string) string {
	if holds {
		return text
	}
	return ""
}

func count(n uint64) string {
	if n == 0 {
		return none
	}
	return strconv.FormatUint(n, 10)
}

func size(bytes int64) string { return scale(bytes, "B", "kB", "MB", "GB", "TB") }

func duration(d time.Duration) string { return scale(int64(d), "ns", "µs", "ms", "s") }

// scale gives about three digits, in units that are a thousand apart.
func scale(n int64, units ...string) string {
	if n <= 0 {
		return none
	}
	value, unit := float64(n), 0
	for ; value >= 999.5 && unit+1 < len(units); unit++ {
		value /= 1000
	}
	if value >= 999.5 {
		return fmt.Sprintf("%.0f%s", value, units[unit])
	}
	return fmt.Sprintf("%.3g%s", value, units[unit])
}
