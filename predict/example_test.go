package predict_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/qclimb/qclimb/predict"
)

// The embedded model steers nothing until its bounds have held for a while.
func ExampleStream() {
	stream := predict.New(nil).Stream("10.0.0.7:9000")
	for i := range 100 {
		lower, _, trusted := stream.Begin(time.Duration(i) * time.Second)
		if i%33 == 0 {
			fmt.Println("flow", i, "is at least", lower, "bytes; trusted:", trusted)
		}
		stream.End(65536)
	}
	// Output:
	// flow 0 is at least 0 bytes; trusted: false
	// flow 33 is at least 0 bytes; trusted: false
	// flow 66 is at least 65536 bytes; trusted: true
	// flow 99 is at least 65536 bytes; trusted: true
}

// Train on the first 80% of a trace, and judge the model by the rest.
func ExampleTrain() {
	var flows []predict.Flow
	for i := range 5000 {
		size := []int64{200, 200, 200, 1 << 20}[i%4]
		flows = append(flows, predict.Flow{Time: time.Duration(i) * time.Second, Peer: "10.0.0.7:9000", Size: size})
	}
	seen := len(flows) * 8 / 10
	model, err := predict.Train(context.Background(), flows[:seen], predict.TrainOptions{Beta: 0.9})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%+v\n", predict.Evaluate(model.Replay(flows)[seen:]))
	// Output: {Flows:1000 Coverage:1 Tightness:1 Trusted:1}
}

// Give the Predictor to connections as Config.Predictor, and they do the part of the stream.
func ExamplePredictor_Record() {
	predictor := predict.New(nil)
	recording, err := predictor.Record(os.Stdout)
	if err != nil {
		log.Fatal(err)
	}
	stream := predictor.Stream("10.0.0.7:9000")
	stream.Begin(1500 * time.Millisecond)
	stream.End(65536)
	if err := recording.Stop(); err != nil {
		log.Fatal(err)
	}
	// Output:
	// time,peer,size,first_write,request,label
	// 1.500000000,10.0.0.7:9000,65536,0,0,
}

// A simulator learns synchronously, to be repeatable. A real program leaves that option out.
func ExampleNewLearning() {
	predictor, err := predict.NewLearning(nil, predict.LearnOptions{Synchronous: true})
	if err != nil {
		log.Fatal(err)
	}
	stream := predictor.Stream("10.0.0.7:9000")
	for range 1024 {
		stream.Begin(0)
		stream.End(1 << 20)
	}
	fmt.Println(stream.Begin(0))
	// Output: 1048576 1052671 true
}
