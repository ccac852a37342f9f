package model

import (
	"math"
	"math/bits"

	"github.com/qclimb/qclimb/predict/internal/forest"
)

// A Code is a count on a logarithmic scale with 256 steps to each doubling, like a float with
// eight bits of fraction. It needs no floating point, whose logarithms differ between machines.
type Code = uint16

// Doubling is the difference between the codes of 2n and n.
const Doubling = 1 << 8

// CodeOf returns the code of n. It is 0 for n below 1, and stops rising just short of 2^40.
func CodeOf(n int64) Code {
	if n < 1 {
		return 0
	}
	length := bits.Len64(uint64(n))
	fraction := uint8(uint64(n) << (64 - length) >> 55)
	return Code(min(length*Doubling+int(fraction), forest.MaxValue))
}

// Least returns the least count whose code is at least c.
func Least(c Code) int64 {
	if c < Doubling {
		return int64(min(c, 1))
	}
	const denominator = 2 * Doubling
	return (int64(Doubling+c%Doubling)<<(c/Doubling) + denominator - 1) / denominator
}

// Greatest returns the greatest count whose code is at most c.
func Greatest(c Code) int64 {
	if c >= forest.MaxValue {
		return math.MaxInt64
	}
	return Least(c+1) - 1
}
