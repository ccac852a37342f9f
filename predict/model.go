package predict

import (
	_ "embed" // for the default model
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/qclimb/qclimb/predict/internal/model"
)

//go:generate go run ./internal/generate

//go:embed synthetic.model
var embeddedBytes []byte

var embedded = sync.OnceValue(func() *model.Model {
	m, err := model.Decode(embeddedBytes)
	if err != nil {
		panic("predict: the embedded model is broken; run go generate: " + err.Error())
	}
	return m
})

// A Model is a trained forest. It never changes, and is safe for concurrent use.
//
// A nil or zero Model is the embedded one. That was trained on synthetic traffic, and knows
// only how sizes follow each other: by repeating, in short cycles, or by drifting.
// It gives lower bounds only: its upper bound is always math.MaxInt64.
type Model struct{ trained *model.Model }

func (m *Model) isEmbedded() bool { return m == nil || m.trained == nil }

func (m *Model) get() *model.Model {
	if m.isEmbedded() {
		return embedded()
	}
	return m.trained
}

// Parse returns the model that [Model.MarshalBinary] stored in data, which may be an
// embedded file. Damaged data, or more than 64 MiB of it, gives an error.
func Parse(data []byte) (*Model, error) {
	m, err := model.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("predict: %w", err)
	}
	return &Model{m}, nil
}

// Load is like [Parse], for a file.
func Load(path string) (*Model, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("predict: %w", err)
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, model.MaxSize+1))
	if err != nil {
		return nil, fmt.Errorf("predict: %w", err)
	}
	m, err := model.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("predict: %s: %w", path, err)
	}
	return &Model{m}, nil
}

// MarshalBinary returns the model's stored form, which later releases will go on reading.
// The error is always nil.
func (m *Model) MarshalBinary() ([]byte, error) { return m.get().Encode(), nil }

// Beta returns the share of flows that the model's bounds are meant to hold for.
func (m *Model) Beta() float64 { return m.get().Beta() }
