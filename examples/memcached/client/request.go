package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

const (
	maxKey = 250
	// maxValue is the most that any memcached can be set to take.
	maxValue = 1 << 30
)

// encode turns a command line into a request.
func encode(words []string, expiry int, in io.Reader) ([]byte, error) {
	if stores(words[0]) {
		return encodeStore(words, expiry, in)
	}
	return []byte(strings.Join(words, " ") + "\r\n"), check(words)
}

func stores(verb string) bool {
	return slices.Contains([]string{"set", "add", "replace", "append", "prepend", "cas"}, verb)
}

func encodeStore(words []string, expiry int, in io.Reader) ([]byte, error) {
	wanted, valueAt := "KEY", 2
	if words[0] == "cas" {
		wanted, valueAt = "KEY UNIQUE", 3
	}
	if len(words) < valueAt || len(words) > valueAt+1 {
		return nil, fmt.Errorf("use %s %s [VALUE], with any flags first and a value with spaces in quotes", words[0], wanted)
	}
	if err := check(words[:valueAt]); err != nil {
		return nil, err
	}
	// A server that cannot parse the line would take the value for commands.
	if int(int32(expiry)) != expiry {
		return nil, fmt.Errorf("--expire %d does not fit the protocol's 32 bits", expiry)
	}
	if _, err := strconv.ParseUint(words[valueAt-1], 10, 64); words[0] == "cas" && err != nil {
		return nil, fmt.Errorf("%q is not a UNIQUE: use the last number that gets prints", words[2])
	}
	if len(words) > valueAt {
		in = strings.NewReader(words[valueAt])
	}
	value, err := io.ReadAll(io.LimitReader(in, maxValue+1))
	if err != nil {
		return nil, err
	}
	if len(value) > maxValue {
		return nil, errors.New("the value is over 1 GiB, which no memcached takes")
	}
	request := fmt.Appendf(nil, "%s %s 0 %d %d", words[0], words[1], expiry, len(value))
	if words[0] == "cas" {
		request = fmt.Appendf(request, " %s", words[2])
	}
	return fmt.Appendf(request, "\r\n%s\r\n", value), nil
}

// check keeps a word from being read as two, or as a second command.
func check(words []string) error {
	for _, word := range words {
		if word == "" || len(word) > maxKey || strings.ContainsFunc(word, func(r rune) bool { return r <= ' ' || r == 0x7f }) {
			return fmt.Errorf("%.40q cannot be sent: a key has 1 to %d bytes, with no spaces or control characters", word, maxKey)
		}
	}
	return nil
}
