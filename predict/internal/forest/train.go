package forest

import (
	"cmp"
	"context"
	"math/rand/v2"
	"runtime"
	"sync"
)

// A Sample is one observation to learn from.
type Sample struct {
	X Vector
	Y uint16 // at most MaxValue
}

// Config says how to grow a forest. The caller keeps it within the package's limits.
type Config struct {
	Trees, Depth int
	MinLeaf      int     // the fewest drawn samples in a leaf, at least 1
	Below, Above int     // the shares to leave outside the bounds, each under Whole/2
	LowerOnly    bool    // makes every upper bound MaxValue
	Tested       []uint8 // the features that a node may test
	Tried        int     // how many of them each node chooses among
	Bases        []uint8 // what a leaf may measure from, the preferred first
	Seed         uint64
	Workers      int                   // the most goroutines to use; 0 means one for each core
	Progress     func(done, total int) // if not nil, called after each tree
}

// maxWorkers bounds memory, since each worker holds twelve bytes a sample.
const maxWorkers = 16

// Train grows a forest on at least one sample. Each tree has its own generator and the
// arithmetic is exact or correctly rounded, so the result is the same on every machine.
func Train(ctx context.Context, samples []Sample, c Config) (*Forest, error) {
	tails := [2]tail{newTail(int64(c.Below)), newTail(int64(c.Above))}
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
			g := newGrower(samples, &c, tails)
			for t := range todo {
				if ctx.Err() == nil {
					trees[t] = g.tree(rand.New(rand.NewPCG(c.Seed, uint64(t))))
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
	encoded := appendHeader(nil, tails, c.Trees)
	for _, tree := range trees {
		encoded = append(encoded, tree...)
	}
	return Decode(encoded)
}
