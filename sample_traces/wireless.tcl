# Moving 802.11 nodes that carry constant-rate flows over AODV.
#
#   ns wireless.tcl OUT.tr SECONDS SCALE [old|new|tagged|nam] [LAYERS]
#
# SCALE multiplies the 12 nodes, the 3 flows and the area. LAYERS lists what is traced: "agent router mac" by default.
# It prints what the receivers themselves counted. The sample was made by
#
#   ns wireless.tcl wireless.tr 12 1 > /dev/null && gzip -9n wireless.tr

lassign $argv path seconds scale dialect layers
if {$layers eq ""} {set layers "agent router mac"}
set count [expr {12 * $scale}]
set width [expr {900 * $scale}]
set depth 300
$defaultRNG seed 1
set chance [new RNG]

set ns [new Simulator]
set log [open $path w]
if {$dialect eq "new"} {$ns use-newtrace}
if {$dialect eq "tagged"} {$ns use-taggedtrace}
if {$dialect eq "nam"} {
    $ns trace-all [open /dev/null w]
    $ns namtrace-all-wireless $log $width $depth
} else {
    $ns trace-all $log
}

set ground [new Topography]
$ground load_flatgrid $width $depth
create-god $count
Mac/802_11 set dataRate_ 2Mb
foreach layer {agent router mac} {set traced($layer) [expr {$layer in $layers ? "ON" : "OFF"}]}
$ns node-config -adhocRouting AODV -llType LL -macType Mac/802_11 -ifqType Queue/DropTail/PriQueue -ifqLen 20 \
    -antType Antenna/OmniAntenna -propType Propagation/TwoRayGround -phyType Phy/WirelessPhy \
    -channel [new Channel/WirelessChannel] -topoInstance $ground -movementTrace OFF \
    -agentTrace $traced(agent) -routerTrace $traced(router) -macTrace $traced(mac)

# The nodes stand in a line, 75 m apart, and wander near their places.
proc wander {node home} {
    global ns chance depth
    $node setdest [expr {$home + [$chance uniform -35 35]}] [$chance uniform 1 [expr {$depth - 1}]] 20
    $ns at [expr {[$ns now] + [$chance uniform 3 8]}] "wander $node $home"
}

for {set i 0} {$i < $count} {incr i} {
    set nodes($i) [$ns node]
    set home [expr {75 * $i + 37}]
    $nodes($i) random-motion 0
    $nodes($i) set X_ $home
    $nodes($i) set Y_ [$chance uniform 1 [expr {$depth - 1}]]
    $ns at 0 "wander $nodes($i) $home"
}

for {set group 0} {$group < $count} {incr group 12} {
    foreach {from to} {0 7 10 4 5 11} {
        set sender [new Agent/UDP]
        set receiver [new Agent/LossMonitor]
        $ns attach-agent $nodes([expr {$group + $from}]) $sender
        $ns attach-agent $nodes([expr {$group + $to}]) $receiver
        $ns connect $sender $receiver
        lappend receivers $receiver
        set traffic [new Application/Traffic/CBR]
        $traffic set packetSize_ 512
        $traffic set interval_ 0.045
        $traffic attach-agent $sender
        $ns at [$chance uniform 0.5 1] "$traffic start"
    }
}

proc report {} {
    global ns log nodes receivers
    foreach i [array names nodes] {$nodes($i) reset}
    $ns flush-trace
    close $log
    set delivered 0
    foreach receiver $receivers {incr delivered [$receiver set npkts_]}
    puts "delivered $delivered"
    exit
}

$ns at $seconds report
$ns run
