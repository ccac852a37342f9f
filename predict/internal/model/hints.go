package model

import (
	"fmt"
	"strconv"
	"strings"
)

// Hints are what a sender knew of a flow as it began, on the model's scale. Zero is unknown.
type Hints struct {
	FirstWrite, Request Code
	Label               ID
}

// HintsOf puts hints on the model's scale.
func HintsOf(firstWrite, request int64, label string) Hints {
	return Hints{CodeOf(firstWrite), CodeOf(request), LabelID(label)}
}

const aliasPrefix, aliasDigits = "label-", 16

// LabelAlias returns a plain name that has the ID of a label, for a trace that cannot hold the label itself.
func LabelAlias(label string) string {
	return fmt.Sprintf("%s%0*x", aliasPrefix, aliasDigits, LabelID(label))
}

// LabelID is like IDOf, but gives 0 for no label and sees through an alias.
func LabelID(label string) ID {
	if label == "" {
		return 0
	}
	if digits, ok := strings.CutPrefix(label, aliasPrefix); ok && len(digits) == aliasDigits && strings.Trim(digits, "0123456789abcdef") == "" {
		id, _ := strconv.ParseUint(digits, 16, 64)
		return ID(id)
	}
	return IDOf(label)
}
