# TCP transfers and bursts of UDP that share link 0-1 (10 Mb/s, 20 ms).
#
#   ns dumbbell.tcl OUT.tr SECONDS SEED DropTail|RED|SFQ|DRR [SENDERS]
#
# It prints what ns-2's own queue monitor saw at that link. The sample was made by
#
#   ns dumbbell.tcl dumbbell.tr 3.5 1 DropTail > dumbbell.mon && gzip -9n dumbbell.tr

lassign $argv path seconds seed queue senders
if {$senders eq ""} {set senders 5}
$defaultRNG seed $seed

set ns [new Simulator]
set log [open $path w]
$ns trace-all $log

set west [$ns node]
set east [$ns node]
$ns duplex-link $west $east 10Mb 20ms $queue
$ns queue-limit $west $east 40
set watch [$ns monitor-queue $west $east ""]

proc host {router delay} {
    global ns
    set node [$ns node]
    $ns duplex-link $node $router 50Mb $delay DropTail
    return $node
}

proc flow {id sender receiver traffic} {
    global ns west east
    $ns attach-agent [host $west [expr {2 + $id % 7}]ms] $sender
    $ns attach-agent [host $east 1ms] $receiver
    $ns connect $sender $receiver
    $sender set fid_ $id
    $traffic attach-agent $sender
    $ns at [expr {0.05 * ($id % 20)}] "$traffic start"
}

for {set id 0} {$id < $senders} {incr id} {
    if {$id % 5 < 3} {
        set tcp [new Agent/TCP/Sack1]
        $tcp set window_ 50
        flow $id $tcp [new Agent/TCPSink/Sack1] [new Application/FTP]
    } else {
        set bursts [new Application/Traffic/Exponential]
        $bursts set packetSize_ 800
        $bursts set rate_ 1.5Mb
        $bursts set burst_time_ 200ms
        $bursts set idle_time_ 300ms
        flow $id [new Agent/UDP] [new Agent/Null] $bursts
    }
}

proc report {} {
    global ns log watch seconds
    $ns flush-trace
    close $log
    set integral [$watch get-pkts-integrator]
    $integral newpoint $seconds [$watch set pkts_]
    foreach {name counter} {arrivals parrivals_ dequeues pdepartures_ drops pdrops_ still_queued pkts_} {
        puts -nonewline "$name [$watch set $counter] "
    }
    puts "mean_queue [expr {[$integral set sum_] / $seconds}]"
    exit
}

$ns at $seconds report
$ns run
