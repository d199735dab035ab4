declare -A counts
while read -ra line; do
    for word in "${line[@]}"; do
        [[ $word =~ ^(..)(..) ]] && counts[${BASH_REMATCH[2]^^}]+=x
    done
done < <(cat words)
for key in "${!counts[@]}"; do
    echo "$key $(printf %04d ${#counts[$key]})"
done | sort
