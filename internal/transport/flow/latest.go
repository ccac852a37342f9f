package flow

import "unique"

// Latest returns the offset at which the latest flow began. There must have been one.
func (t *Tagger) Latest() int64 { return t.flows.Back().start }

// Label returns what SetLabel was last given.
func (t *Tagger) Label() string {
	if t.label == (unique.Handle[string]{}) {
		return ""
	}
	return t.label.Value()
}
