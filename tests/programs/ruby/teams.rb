require 'json'
require 'digest'
ids = Enumerator.new { |out| 1.step { |id| out << id * 7919 } }
starts = Array.new(3) { ids.next }
texts = starts.map do |start|
  Thread.new { (start..start + 4000).group_by { |id| "team #{id % 211} " * 4 }.to_json }
end.map(&:value)
GC.start
Process.wait(fork { puts JSON.parse(texts.last).size })
puts Digest::SHA1.hexdigest(texts.join)
