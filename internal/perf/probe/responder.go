package probe

import (
	"slices"

	"github.com/qclimb/qclimb/internal/udpio"
)

// Respond answers the questions that reach a socket, in their order, until it is closed.
func Respond(socket *udpio.Socket) error { return socket.Serve(responder{socket}) }

type responder struct{ socket *udpio.Socket }

func (r responder) HandleBatch(trains []udpio.Incoming) {
	var answers []udpio.Outgoing
	for _, train := range trains {
		for datagram := range slices.Chunk(train.Data, train.Segment) {
			if q, ok := parse(datagram, question); ok {
				data := header{kind: answer, tos: train.TOS, id: q.id}.encode(min(int(q.answerSize), len(datagram)))
				answers = append(answers, udpio.Outgoing{Route: &udpio.Route{Path: train.Path}, Data: data, TOS: q.tos})
			}
		}
	}
	_, _ = r.socket.Send(answers) // the client asks again
}

func (responder) HandleReport(udpio.Report) {}
