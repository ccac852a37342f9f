// Package memcached tests the example's server against clients that others wrote.
package memcached
