package forest

import (
	"cmp"
	"context"
	"runtime"
	"sync"
)

// A Sample is one observation to learn from.
type Sample struct {
	X Vector
	Y uint16 // at most MaxValue

	// Extra is how many more times it counts in choosing splits, up to MaxExtra. Leaves count it once.
	Extra uint8
}

// MaxExtra limits a sample's weight.
const MaxExtra = 15

// Config says how to grow a forest. The caller keeps it within the package's limits.
type Config struct {
	Trees, Depth int
	MinLeaf      int     // the fewest drawn samples in a leaf, at least 1
	Below, Above int     // the shares to leave outside the bounds, each under Whole/2
	LowerOnly    bool    // makes every upper bound MaxValue
	OmitLacking  bool    // keeps samples that lack a leaf's base out of that leaf
	Tested       []uint8 // the features that a node may test
	Tried        int     // how many of them each node chooses among
	Bases        []uint8 // what a leaf may measure from, the preferred first; at most 8
	Seed         uint64
	Workers      int                   // the most goroutines to use; 0 means one for each core
	Progress     func(done, total int) // if not nil, called after each tree
}

// maxWorkers bounds memory, since each worker holds twelve bytes a sample.
const maxWorkers = 16

// Train grows a forest on at least one sample. Each tree has its own generator and the
// arithmetic is exact or correctly rounded, so the result is the same on every machine.
func Train(ctx context.Context, samples []Sample, c Config) (*Forest, error) {
	todo := make(chan int, c.Trees)
	for t := range c.Trees {
		todo <- t
	}
	close(todo)

	trees := make([][]byte, c.Trees)
	grown := make(chan struct{}, c.Trees)
	var workers sync.WaitGroup
	for range min(cmp.Or(c.Workers, runtime.GOMAXPROCS(0)), c.Trees, maxWorkers) {
		workers.Go(func() {
			g := newGrower(samples, &c)
			for t := range todo {
				if ctx.Err() == nil {
					trees[t] = g.tree(t)
				}
				grown <- struct{}{}
			}
		})
	}
	for t := range c.Trees {
		<-grown
		if c.Progress != nil && ctx.Err() == nil {
			c.Progress(t+1, c.Trees)
		}
	}
	workers.Wait()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return assemble(trees, &c)
}

func (c *Config) tails() [2]tail { return [2]tail{newTail(int64(c.Below)), newTail(int64(c.Above))} }

func assemble(trees [][]byte, c *Config) (*Forest, error) {
	encoded := appendHeader(nil, c.tails(), len(trees))
	for _, tree := range trees {
		encoded = append(encoded, tree...)
	}
	return Decode(encoded, Features)
}

// rowsPerStep is about ten milliseconds of work.
const rowsPerStep = 1 << 15

// InSteps is Train for a caller that has little time at once. Each call of step grows
// a few nodes, and the last returns the forest. Nothing runs between the calls.
func InSteps(samples []Sample, c Config) (step func() (*Forest, error)) {
	g := newGrower(samples, &c)
	var trees [][]byte
	return func() (*Forest, error) {
		for rows := 0; rows < rowsPerStep; {
			if len(g.todo) == 0 {
				g.plant(len(trees))
			}
			rows += g.growNode()
			if len(g.todo) > 0 {
				continue
			}
			if trees = append(trees, g.out); len(trees) == c.Trees {
				return assemble(trees, &c)
			}
		}
		return nil, nil
	}
}
