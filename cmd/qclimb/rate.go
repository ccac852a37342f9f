package main

import (
	"errors"
	"strconv"
	"strings"
	"unicode"
)

// rateFlag is a flag in bits per second, with an optional decimal prefix.
type rateFlag float64

var ratePrefixes = map[string]float64{"": 1, "k": 1e3, "K": 1e3, "m": 1e6, "M": 1e6, "g": 1e9, "G": 1e9}

func (r *rateFlag) Set(text string) error {
	// A capital B would mean bytes, so it is refused.
	for _, unit := range []string{"bit/s", "bit", "bps"} {
		text = strings.TrimSuffix(text, unit)
	}
	digits := strings.TrimRightFunc(text, unicode.IsLetter)
	scale, known := ratePrefixes[text[len(digits):]]
	number, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if !known || err != nil || !(number >= 0) {
		return errors.New("give bits per second, such as 200M or 1.5G")
	}
	*r = rateFlag(number * scale)
	return nil
}

func (r *rateFlag) String() string { return strconv.FormatFloat(float64(*r), 'f', -1, 64) }

func (*rateFlag) Type() string { return "rate" }
