// Command generate trains the embedded model and writes it to the current directory.
package main

import (
	"context"
	"log"
	"os"

	"github.com/qclimb/qclimb/predict/internal/synthetic"
)

func main() {
	m, err := synthetic.Model(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	if err := os.WriteFile("synthetic.model", m.Encode(), 0o644); err != nil {
		log.Fatal(err)
	}
}
