package main

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
)

// rateFlag is a flag in bits per second, with an optional decimal prefix.
type rateFlag float64

// A capital B would mean bytes, so it is refused.
var ratePattern = regexp.MustCompile(`^(\d*\.?\d+(?:[eE]\+?\d+)?) ?([kKmMgG]?)(?:bit|bit/s|bps)?$`)

var ratePrefixes = map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9}

func (r *rateFlag) Set(text string) error {
	if parts := ratePattern.FindStringSubmatch(text); parts != nil {
		if number, err := strconv.ParseFloat(parts[1], 64); err == nil {
			*r = rateFlag(number * ratePrefixes[strings.ToLower(parts[2])])
			return nil
		}
	}
	return errors.New("give bits per second, such as 200M or 1.5G")
}

func (r *rateFlag) String() string { return strconv.FormatFloat(float64(*r), 'f', -1, 64) }

func (*rateFlag) Type() string { return "rate" }
