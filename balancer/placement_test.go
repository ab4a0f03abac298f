package balancer_test

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"larder/balancer"
)

func ExamplePlacement() {
	shards := []balancer.Shard{
		{Address: "127.0.0.1:21211", Weight: 1},
		{Address: "127.0.0.1:21212", Weight: 1},
		{Address: "localhost:21213", Weight: 1},
	}
	ketama := balancer.NewPlacement(shards, 150)
	fmt.Println(shards[ketama.Locate([]byte("/item/2.html"))].Address)
	// Output: localhost:21213
}

func TestPlacementAgreesWithThePerlClients(t *testing.T) {
	var record struct {
		Keys  []string
		Cases []struct {
			Name, Namespace string
			Servers         []balancer.Shard
			KetamaPoints    int   `json:"ketama_points"`
			HashNamespace   bool  `json:"hash_namespace"`
			ServerOfKey     []int `json:"server_of_key"`
		}
	}
	data, err := os.ReadFile("testdata/memcached-placement.json")
	if err == nil {
		err = json.Unmarshal(data, &record)
	}
	if err != nil || len(record.Keys)*len(record.Cases) < 1600 {
		t.Fatalf("%d keys in %d cases: %v", len(record.Keys), len(record.Cases), err)
	}
	for _, c := range record.Cases {
		for i, s := range c.Servers {
			if !strings.Contains(s.Address, ":") {
				c.Servers[i].Address = "unix:" + s.Address
			}
		}
		placement := balancer.NewPlacement(c.Servers, c.KetamaPoints)
		for i, key := range record.Keys {
			if c.HashNamespace {
				key = c.Namespace + key
			}
			if got := placement.Locate([]byte(key)); got != c.ServerOfKey[i] {
				t.Errorf("%s: %q goes to server %d, want %d", c.Name, key, got, c.ServerOfKey[i])
			}
		}
	}
}

func TestPlacementAtTheEdges(t *testing.T) {
	for name, c := range map[string]struct {
		shards       []balancer.Shard
		points, want int
	}{
		"no shards":                       {nil, 0, -1},
		"too light for a point":           {[]balancer.Shard{{"a:1", 0.1}}, 1, -1},
		"too light for a slot":            {[]balancer.Shard{{"a:1", 0.1}, {"b:1", 0.1}}, 0, 0},
		"one point takes the whole ring":  {[]balancer.Shard{{"a:1", 0.1}, {"b:1", 1}}, 1, 1},
		"equal points go to the earliest": {[]balancer.Shard{{"a:1", 1}, {"a:1", 1}}, 150, 0},
	} {
		placement := balancer.NewPlacement(c.shards, c.points)
		for key := range 500 {
			if got := placement.Locate(fmt.Append(nil, key)); got != c.want {
				t.Fatalf("%s: key %d goes to %d, want %d", name, key, got, c.want)
			}
		}
	}
}
