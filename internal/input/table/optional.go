package table

import "errors"

// OptionalSizes is like Sizes, but an empty cell or 0 gives zero, and without the column there are no values.
// A column of that name with no number in it is someone else's, such as a web log's "request", and gives only zeros.
type OptionalSizes struct {
	Sizes

	firstText cell
	hasNumber bool
}

func (s *OptionalSizes) optional() {}

func (s *OptionalSizes) add(c cell, n *notation) error {
	if !isNumber(c.text) {
		if c.text != "" {
			keepFirst(&s.firstText, c)
		}
		s.Values = append(s.Values, 0)
		return nil
	}
	s.hasNumber = true
	err := s.Sizes.add(c, n)
	switch {
	case errors.Is(err, errZeroSize):
		s.Values = append(s.Values, 0)
		return nil
	case errors.Is(err, errNegativeSize):
		return errors.New("is negative: write bytes, or leave it empty if they are unknown")
	}
	return err
}

func (s *OptionalSizes) finish(n *notation) error {
	if s.hasNumber && s.firstText.line != 0 {
		return cellError(s, s.firstText, errors.New("is not a number: write bytes in digits, leave it empty, or rename the column"))
	}
	return s.Sizes.finish(n)
}

// OptionalTexts is like Texts, but without the column there are no values.
type OptionalTexts struct{ Texts }

func (t *OptionalTexts) optional() {}
