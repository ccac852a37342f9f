// Package tunnel tries clients and servers that are not Go's through a pair of tunnels. It holds only tests and a benchmark.
package tunnel
