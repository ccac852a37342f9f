package memcache

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"
)

func tooLong(key string) bool { return len(key) > maxKey }

// parseItem reads the arguments of a storage command.
func parseItem(verb string, args []string) (it item, size int, err error) {
	flags, flagsErr := strconv.ParseUint(args[1], 10, 32)
	expires, expiresErr := parseExpiry(args[2])
	size, err = strconv.Atoi(args[3])
	if size < 0 || size > math.MaxInt32-len("\r\n") {
		err = strconv.ErrRange
	}
	// Without a copy, the key would keep its whole line in memory.
	it = item{key: strings.Clone(args[0]), flags: uint32(flags), expires: expires}
	if verb == "cas" && err == nil {
		it.unique, err = strconv.ParseUint(args[4], 10, 64)
	}
	return it, size, errors.Join(flagsErr, expiresErr, err)
}

// parseExpiry reads seconds from now, or a Unix time if they exceed 30 days. Zero means never.
func parseExpiry(word string) (time.Time, error) {
	const longestDelay = 30 * 24 * 60 * 60
	seconds, err := strconv.ParseInt(word, 10, 32)
	switch {
	case seconds == 0:
		return time.Time{}, err
	case seconds > longestDelay:
		return time.Unix(seconds, 0), err
	default:
		return time.Now().Add(time.Duration(seconds) * time.Second), err
	}
}
