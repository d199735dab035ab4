module Teams = Map.Make (String)

let add teams id = Teams.add (Printf.sprintf "team%d" (id * 7919 mod 9973)) (Array.make 20 id) teams
let teams = List.fold_left add Teams.empty (List.init 20000 Fun.id)
let () = Gc.compact ()
let () = print_endline (Digest.to_hex (Digest.string (Marshal.to_string teams [])))
