package table

import (
	"errors"
	"fmt"
)

// MaxSize is 512 GiB, so that the sum of MaxRows sizes fits an int64.
const MaxSize int64 = 512 << 30

// Sizes is a column of whole numbers of bytes, from 1 to MaxSize.
type Sizes struct {
	Name   string // in lower case
	Values []int64

	doubts     doubts
	fractional map[byte]cell // by mark, the first doubtful value that needs it to set thousands apart
}

var (
	errFractionalSize = errors.New("is not a whole number: give sizes in bytes, with no thousands separator")
	errZeroSize       = errors.New("is zero, so there is nothing to send: remove the row, or give it at least 1 byte")
	errNegativeSize   = errors.New("is negative: give at least 1 byte, or remove the row")
)

func (s *Sizes) heading() (string, []string) { return s.Name, []string{"bytes", "byte", "b"} }

func (s *Sizes) fits(text string) bool { return isNumber(text) }

func (s *Sizes) add(c cell, n *notation) error {
	value, doubtful, ok := n.parse(c.text)
	size, exact := value.scaled(0)
	switch {
	case c.text == "":
		return errMissing
	case !ok:
		return errors.New("is not a number: write bytes in digits, such as 1500, or remove the row")
	case !exact:
		return errFractionalSize
	case size == 0:
		return errZeroSize
	case size < 0:
		return errNegativeSize
	case size > MaxSize:
		return fmt.Errorf("is over the limit of 512 GiB (%d bytes): split or remove the row", MaxSize)
	}
	if doubtful != 0 {
		s.doubts.add(doubtful, c, len(s.Values))
		if _, seen := s.fractional[doubtful]; !seen && size%1000 != 0 {
			if s.fractional == nil {
				s.fractional = make(map[byte]cell)
			}
			s.fractional[doubtful] = c
			n.inSizes.add(doubtful)
		}
	}
	s.Values = append(s.Values, size)
	return nil
}

func (s *Sizes) finish(n *notation) error {
	for _, d := range s.doubts {
		switch n.shown(d.mark) {
		case unshown, contested:
			return d.ambiguous(s, "write sizes in digits alone")
		case decimalMark:
			if c, ok := s.fractional[d.mark]; ok {
				return cellError(s, c, errFractionalSize)
			}
			for _, row := range d.rows {
				s.Values[row] /= 1000
			}
		}
	}
	return nil
}
